"""Every protocol that `data.split` can name."""

from falldl.common.registry import Registry
from falldl.training.splitting import paper_splits
from falldl.training.splitting.splits import (
    Protocol,
    by_person,
    by_trial,
    hold_out,
    k_fold,
    leave_one_subject_out,
    no_test,
    subjects_if_enough,
)

SPLITS = Registry[Protocol](
    "split",
    {
        "subject": hold_out(by_person),
        "subject_kfold": k_fold(by_person),
        "loso": leave_one_subject_out,
        "none": no_test,
        "auto": subjects_if_enough,
        "random": hold_out(by_trial),
        "kfold": k_fold(by_trial),
        "adl_kfold": paper_splits.adl_k_fold,
        "effort": paper_splits.leave_out_effort,
        "personal": paper_splits.personal,
        "generic": paper_splits.generic,
        "wearer": paper_splits.wearer,
    },
)
UNTESTED = ("none", "auto")
SHARING_PEOPLE = ("random", "kfold", "adl_kfold", "effort")
KNOWING_THE_WEARER = ("personal", "wearer")
