"""The bundle step of the programme with forms, for a measure that is not homogeneous."""

from rbcp.engine.accelerators.intercept_bundle import InterceptBundle
from rbcp.engine.forms.leftover import cancel_leftover
from rbcp.engine.forms.programme import OnFormsWithIntercepts
from rbcp.engine.loop import Trial
from rbcp.support.arrays import Array


class FormsInterceptBundle(InterceptBundle):
    """Once the steps gain nothing, it has the master solved, and cancels the slope that is left over."""

    programme: OnFormsWithIntercepts

    def __init__(self, programme: OnFormsWithIntercepts) -> None:
        super().__init__(programme)
        self._waited, self._patience = 0, 3
        programme.guided = True

    def __call__(self, trial: Trial) -> Array | None:
        programme, proposal, centre = self.programme, super().__call__(trial), self.centre
        if centre is None or proposal is None:
            programme.guided = False
            return proposal
        cuts = self.rows.live[self.rows.is_cut[self.rows.live] > 0]
        errors = programme.differences.errors(centre.trial)[cuts]
        promised = float((self.rows.slopes[cuts] @ (proposal - centre.trial.point) - errors).max())
        least = programme.resolution(centre.trial) * programme.risk_of(centre.trial)
        programme.guided = abs(promised) > least or bool(centre.violation)
        if not programme.guided and programme.present_gap > programme.tol:
            self._waited += 1
            if self._waited >= self._patience:
                self._waited, self._patience = 0, 3 * self._patience
                cancel_leftover(programme, centre.trial, self.multipliers)
                self._root = None  # Short steps across kinks can stiffen the estimate until no step is left.
        return proposal
