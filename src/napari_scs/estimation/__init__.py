"""What is found out about an image before it is denoised: its outliers, layout and noise."""
