"""The stationary law by the compensation approach."""

from .solver import Compensation
