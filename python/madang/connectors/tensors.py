"""Pages as torch tensors."""

import warnings

import torch

# torch has no read-only tensors, and says so once. The connectors only read from theirs.
warnings.filterwarnings("ignore", "The given buffer is not writable", module=__name__)


def as_tensor(view: memoryview) -> torch.Tensor:
    """The bytes in place. The page is held for as long as any tensor shares them."""
    # torch keeps the memoryview, but does not stop a release() of it: give it one of its own.
    return torch.frombuffer(memoryview(view), dtype=torch.uint8)
