import torch

from beatssl.training.muon import Muon, orthogonalised


def test_singular_values_go_to_about_one_and_their_vectors_stay():
    matrix = torch.diag(torch.tensor([9.0, -1.0, 0.1]))[:, [1, 2, 0]]
    for form in (torch.cat([matrix, 0 * matrix]), torch.cat([matrix, 0 * matrix], 1)):
        torch.testing.assert_close(orthogonalised(form[None])[0], form.sign(), atol=0.35, rtol=0)


def test_matrices_and_the_rest_both_learn():
    torch.manual_seed(0)
    layer, inputs = torch.nn.Conv1d(16, 16, 3), torch.randn(8, 16, 40)
    targets = torch.nn.Conv1d(16, 16, 3)(inputs).detach() + 0.5
    optimiser = Muon([{"params": list(layer.parameters())}], 1e-2, 0)
    for _ in range(200):
        optimiser.zero_grad()
        (loss := (layer(inputs) - targets).square().mean()).backward()
        optimiser.step()
    assert loss < 0.01
    assert "momentum" in optimiser.state[layer.weight] and "exp_avg" in optimiser.state[layer.bias]
