"""The compiled loops, and the engines that run them on the CPU and on a GPU."""
