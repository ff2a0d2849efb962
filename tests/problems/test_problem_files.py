import codecs
import pickle
import re

import pytest

import kinetic
from kinetic.errors import KineticWarning, ProblemError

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
        f"```toml\n{TEXT}```\n",
        f"Here's the file:\n\n~~~ TOML\n{TEXT}~~~\nRun it with\n```sh\nN=4 kinetic solve\n```",
        f"```\n{TEXT}",
        TEXT.upper(),
        TEXT.replace("T = 1", "t = 1").replace("[domain]", "[Domain]").replace("model", "Model"),
        re.sub('"(.*)"', r"“\1”", TEXT).replace("-0.5", "–0.5"),
        re.sub('"(.*)"', r"‘\1’", TEXT).replace(" = ", "\u3000＝\u200b "),
        TEXT.replace("0.1", "1d-1").replace("-0.5", "-.5").replace("T = 1", "T = 1."),
        TEXT.replace('"1 + 0.5*sin(2*pi*x)**2"', r"'1 + 0.5\sin^2(2*\pi x)'"),
    ],
    ids=range(20),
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
        ("T = 1", "T = 1\nt = 2", "'T' and 't' are the same key"),
        ("[boundary]", "[Initial]\n[boundary]", "'initial' and 'Initial' are the same key"),
        ("T = 1", "T = 1\nT = 2", "line 15.*each key.*once"),
        ("T = 1", r'T = "2\pi"', "line 14.*single quotes"),
        ("T = 1", "T = 1,5", "line 14.*decimals"),
        ("T = 1", "T = 10²", "line 14.*quotes"),
        ("T = 1", "T = 1\nt_final = 1", "above the first table"),
        ('[boundary]\nkind = "periodic"', "", "table 'boundary' is missing.*boundary.kind"),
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


@pytest.mark.parametrize(
    ("encoding", "description"),
    [
        ("shift_jis", "衝撃波管の性能表"),  # 能 and 表 end in the byte of a backslash
        ("shift_jis", "ソースのある BGK 方程式"),
        ("euc_jp", "希薄気体の衝撃波について"),
        ("gbk", "稀薄气体中的激波"),
        ("big5", "稀薄氣體的功能"),
        ("euc_kr", "희박 기체의 충격파"),
        ("cp1252", "densité à l’équilibre – Stoßwelle"),
        ("cp1251", "Ударная волна в газе"),
    ],
)
def test_a_description_in_a_legacy_code_page(tmp_path, encoding, description):
    text = f'description = "{description}"  # {description}\n' + TEXT.partition("\n")[2]
    with pytest.warns(KineticWarning, match="UTF-8"):
        problem = read(tmp_path, text.encode(encoding))
    assert problem.description == description
    assert problem.same_physics(read(tmp_path, TEXT))


@pytest.mark.parametrize(("encoding", "sign"), [("cp1252", "²"), ("cp932", "×2"), ("gbk", "*π")])
def test_an_unknown_encoding_in_a_formula_is_not_guessed(tmp_path, encoding, sign):
    with pytest.raises(ProblemError, match=r"initial\.rho.*UTF-8"):
        read(tmp_path, TEXT.replace("**2", sign).encode(encoding, "ignore"))


def test_a_fence_inside_a_description_stays_text(tmp_path):
    description = "run it with\n```\nkinetic solve “mine.toml”\n```\n"
    assert read(tmp_path, f'description = """{description}"""\n{TEXT}').description == description


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"```toml\n{TEXT}```\nor\n```toml\n{TEXT}```", "2 fenced blocks"),
        (f"```toml\n{TEXT}```\nnu = 0", "line 20.*outside the fenced block"),
        (f"Try:\n```\n{TEXT.replace('T = 1', 'T = 1;')}```", "line 16.*semicolon"),
    ],
    ids=range(3),
)
def test_nothing_round_a_fence_is_dropped_silently(tmp_path, text, message):
    with pytest.raises(ProblemError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("transport-inflow", {"boundary": {"left": "reflect"}}, 'left.*write { kind = "mirror" }'),
        ("transport-inflow", {"boundary": {"right": "Vacuum"}}, "right.*write 0"),
        ("transport-inflow", {"boundary": {"right": "periodic"}}, 'kind = "periodic"'),
        ("transport-inflow", {"boundary": {"kind": "outflow"}}, "leave through every wall"),
        ("transport-inflow", {"boundary": {"left": "2μ"}}, r"cosine write v\..* of v, t, x\.$"),
        ("transport-inflow", {"physics": {"source": "exp(-T)"}}, r"time write t\..* of x, t, v\.$"),
        ("transport-inflow", {"physics": {"sigma_s": "1 + q"}}, r"'q'.*in terms of x\.$"),
        ("transport-inflow", {"physics": {"sigma_t": 1}}, "scattering and absorption"),
        ("transport-inflow", {"physics": {"tau": 1}}, "model 'bgk' or 'esbgk'.*physics.sigma_s"),
        ("transport-2d", {"initial": {"f": "v"}}, r"in terms of x, y, vx, vy\.$"),
        ("bgk-sod", {"physics": {"tau": "sqrt(t)"}}, r"temperature write T\..* of x, rho, T\.$"),
        ("bgk-sod", {"boundary": {"left": "reflect"}}, "left.*outflow, mirror, wall"),
        ("bgk-sod", {"boundary": {"kind": "reflective"}}, "gas has no 'reflective' boundary"),
        ("bgk-sod", {"physics": {"doping": 1}}, "model 'semiconductor'"),
        ("bgk-sod", {"initial": {"p": 1}}, "T = p/rho"),
        ("bgk-sod", {"t_final": "2*L"}, r"'L'.*without variables\.$"),
        ("bgk-sod", {"eps": 0.1}, "argument of solve"),
        ("semiconductor-diode", {"initial": {"f": 1}}, "no initial data.*physics.doping"),
        ("semiconductor-diode", {"boundary": {"left": 1}}, "ohmic contacts"),
    ],
)
def test_a_message_says_what_is_the_matter_and_guesses_nothing(name, changes, message):
    with pytest.raises(ProblemError, match=message) as caught:
        kinetic.load_problem(name).replace(**changes)
    assert "Did you mean" not in str(caught.value)


def test_replace_takes_keys_in_any_letter_case():
    problem = kinetic.load_problem("transport-inflow").replace(PHYSICS={"Sigma_S": 3}, T_final=2)
    assert (problem.physics.sigma_s.constant, problem.t_final) == (3, 2)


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
