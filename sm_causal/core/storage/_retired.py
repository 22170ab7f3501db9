"""Classes that only older files name. Each holds its attributes until a migration takes them."""

from sm_causal.core.storage._stored import Saved


class Record(Saved):
    """Formats 1 and 2: the arrays, choices and labels of an IV fit. Format 1 lacks these."""

    searched = False
    exact = True
    weights = wider = source_wider = None


class EventRecord(Record):
    """The same for event days."""

    authors_rule = False
