"""The reader of each kind of saved policy, by format version and kind."""

from foldwise.policies.piecewise.table import RuleTable
from foldwise.policies.storage.loading import Reader

READERS: dict[tuple[int, str], Reader] = {
    (1, "rules"): RuleTable.read,
}
