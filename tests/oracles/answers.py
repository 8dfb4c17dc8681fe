"""Judge the answers to many questions of a chain, of which some may be refused, crash or stall."""

import contextlib
import signal
import warnings

import numpy as np

from randomwalk import AccuracyWarning, QToeplitzError

from .verdicts import TOL, Verdicts


class Stall(BaseException):
    """The time is up. No `except Exception` catches it."""


def _ring(_, frame):
    if frame.f_code.co_name not in ("__exit__", "limit"):  # there the questions are over
        raise Stall


class Answers(Verdicts):
    """Also counts values above 1e-12, refusals, stalls, and crashes, which are errors not of the library."""

    @contextlib.contextmanager
    def limit(self, name, patience):
        """Questions of a named chain, which share so many CPU seconds. This needs Unix and the main thread."""
        self.name, self.what, before = name, "the chain", signal.signal(signal.SIGPROF, _ring)
        try:
            signal.setitimer(signal.ITIMER_PROF, patience)
            yield
        except Stall:
            self.report("stalled", f"over {patience:g} s")
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            signal.signal(signal.SIGPROF, before)

    def report(self, verdict, detail):
        self[verdict] += 1
        print(f"{verdict}: {self.name}: {self.what}: {detail}", flush=True)

    def attempt(self, what, compute, fair=()):
        """The result, or None if there is none; and whether it was flagged. An error in ``fair`` is a result."""
        self.what, result = what, None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                result = compute()
            except fair as error:
                result = error
            except QToeplitzError as error:
                self.report("refused", f"{type(error).__name__}: {error}"[:200])
            except Exception as error:
                self.report("crashed", repr(error)[:200])
        return result, any(issubclass(warning.category, AccuracyWarning) for warning in caught)

    def ask(self, what, compute, truth, *, size=None, scale=None):
        """Judge a value or an array, which counts as one. It must be right or flagged.

        Errors are relative to ``scale``, and ``size`` is what is compared with 1e-12. Both default to the truth.
        """
        found, flagged = self.attempt(what, compute)
        if found is None:
            return
        truth = np.asarray(truth, float)
        large = bool(np.min(np.abs(truth if size is None else size)) > 1e-12)
        self["above 1e-12"] += large
        with np.errstate(invalid="ignore"):
            near = np.isfinite(truth) & (np.abs(found - truth) <= TOL * np.abs(truth if scale is None else scale))
        if flagged:
            self["flagged"] += 1
            self["flagged above 1e-12"] += large
        elif np.all(near | (found == truth)):
            self["right"] += 1
        else:
            self.report("wrong", f"{np.asarray(found).tolist()} for {truth.tolist()}, with no flag")
