"""One number of the paper beside ours, and the rule that says whether they agree."""

import math
from dataclasses import dataclass

SIGMAS = 3
CLOSE = 0.05

CRITERIA = {
    "agrees": f"within the paper's rounding plus {SIGMAS} sigma of the sampling errors, "
    "or on the stated side of a bound",
    "close": f"outside that, but within {CLOSE:.0%} of the paper's value",
    "differs": "neither",
    "too noisy": f"it would agree, but {SIGMAS} sigma of this run exceeds both {CLOSE:.0%} and "
    "the paper's own uncertainty",
}
NOT_COMPARED = "not compared"


@dataclass(frozen=True)
class Claim:
    label: str
    value: float
    style: str
    """The format that gives the paper's digits."""
    rounding: float = 0.0
    error: float = 0.0
    """The paper's sampling error, where its counts imply one."""
    bound: str = ""
    """`>` or `<`, where the paper has a word and we chose the number."""


@dataclass(frozen=True)
class Comparison:
    claim: Claim
    ours: float = math.nan
    error: float = 0.0
    obstacle: str = ""
    """Why the two cannot be compared."""

    @property
    def verdict(self) -> str:
        claim, gap = self.claim, self.ours - self.claim.value
        if self.obstacle:
            return NOT_COMPARED
        if claim.bound:
            return "agrees" if (gap > 0) == (claim.bound == ">") else "differs"
        near = CLOSE * abs(claim.value)
        if abs(gap) <= claim.rounding + SIGMAS * math.hypot(claim.error, self.error):
            noisy = SIGMAS * self.error > max(near, claim.rounding + SIGMAS * claim.error)
            return "too noisy" if noisy else "agrees"
        return "close" if abs(gap) <= near else "differs"

    @property
    def cells(self) -> tuple[str, str, str, str]:
        """The label, the paper's value, ours and their ratio, as text."""
        claim, known = self.claim, math.isfinite(self.ours)
        stated = f"{claim.bound} {claim.value:{claim.style}}".strip()
        # One digit more than a rough figure has, so that the difference shows.
        finer = {".0%": ".1%", ".1f": ".2f", ".0f": ".1f"}.get(claim.style, claim.style)
        ours = f"{self.ours:{'.4%' if claim.bound == '<' else finer}}" if known else "-"
        has_ratio = known and not (claim.bound or self.obstacle)
        return claim.label, stated, ours, f"{self.ours / claim.value:.3f}" if has_ratio else "-"
