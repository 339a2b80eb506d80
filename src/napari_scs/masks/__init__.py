"""Shapes and Labels layers as masks on an image's grid, and new mask layers."""
