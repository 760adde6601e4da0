import torch

# Tests use tiny tensors, on which a second thread only waits.
torch.set_num_threads(1)
