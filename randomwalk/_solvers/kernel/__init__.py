"""The stationary law from the kernel equation."""

from .solver import Kernel
