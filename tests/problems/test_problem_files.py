import codecs
import pickle

import pytest

import kinetic
from kinetic.errors import ProblemError

TEXT = """# densité et température
model = "esbgk"
t_final = 0.1

[domain]
x = [-0.5, 0.5]

[physics]
velocity_dims = 2
nu = -0.5

[initial]
rho = "1 + 0.5*sin(2*pi*x)**2"
T = 1

[boundary]
kind = "periodic"
"""


def read(tmp_path, data):
    path = tmp_path / "mine.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return kinetic.load_problem(path)


@pytest.mark.parametrize(
    "variant",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace("esbgk", "ES-BGK").replace("periodic", "Periodic"),
        TEXT.replace("0.1", '"0.1"').replace("= 2", '= "2"').replace("[-0.5,", '["-0.5",'),
        TEXT.replace("**", "^").replace("sin", "np.sin").replace("pi", "np.pi"),
    ],
    ids=range(11),
)
def test_a_file_as_people_save_it_is_the_same_problem(tmp_path, variant):
    assert read(tmp_path, variant) == read(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("t_final", "t_finale", "'t_finale'. Did you mean 't_final'"),
        ("model", "modle", "'model' is missing .found 'modle'"),
        ('"esbgk"', '"esbgq"', "Did you mean 'esbgk'"),
        ("[initial]", "[intial]", "Did you mean 'initial'"),
        ("T = 1", "T = 1\ntau = 1", "'physics.tau'"),
        ("T = 1", "", "'initial.T' is missing"),
        ("T = 1", "T = 0", "initial.T.*positive"),
        ("T = 1", "T = nan", "initial.T.*finite"),
        ("T = 1", 'T = "1/x^2"', "initial.T.*x = 0.*finite"),
        ("T = 1", 'T = "1 + v"', "initial.T: 'v'.*in terms of x"),
        ("T = 1", 'T = "1 + z"', "initial.T: unknown name 'z'"),
        ("T = 1", "T = 1 + x", "line 14.*quotes"),
        ("T = 1", "T = true", "initial.T: expected a number"),
        ("[-0.5, 0.5]", "[0.5, -0.5]", "domain.x.*smaller end first"),
        ("nu = -0.5", "nu = 1", "physics.nu.*-0.5 <= nu < 1"),
        ("= 2", "= 1", "physics.velocity_dims.*2 or 3"),
        ("= 2", "= 4", "physics.velocity_dims"),
        ('"periodic"', '"inflow"', "boundary.kind.*periodic, outflow"),
    ],
)
def test_a_mistake_names_its_key_and_remedy(tmp_path, old, new, message):
    with pytest.raises(ProblemError, match=message):
        read(tmp_path, TEXT.replace(old, new))


def test_an_unknown_encoding_in_a_value_is_not_guessed(tmp_path):
    with pytest.raises(ProblemError, match="UTF-8"):
        read(tmp_path, f'description = "densité"\n{TEXT}'.encode("cp1252"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary": {"right": None}}, "'boundary.right' is missing"),
        ({"boundary": {"top": 1}}, "boundary.top.*no such wall"),
        ({"boundary": {"right": "sqrt(v)"}}, "boundary.right.*finite"),
        ({"physics": {"sigma_s": "x - 0.5"}}, "physics.sigma_s.*non-negative"),
    ],
)
def test_transport_checks(changes, message):
    with pytest.raises(ProblemError, match=message):
        kinetic.load_problem("transport-inflow").replace(**changes)


@pytest.mark.parametrize("name", kinetic.list_problems())
def test_built_in_problems_survive_storage(name):
    problem = kinetic.load_problem(name)
    assert kinetic.load_problem(problem.to_dict()) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem
