"""The live preview: a window on a progressive render, with a camera that the mouse moves."""
