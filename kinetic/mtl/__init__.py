"""Multi-task methods for any PyTorch model: HRGrad and its baselines, behind one interface.

`create` makes a method from its name, and `backward` takes the place of `loss.backward()`.
"""

from kinetic.mtl._backward import accumulate, backward
from kinetic.mtl.base import GradientMethod, GramMethod, LossMethod, Method
from kinetic.mtl.cones import Certificate, certify, extreme_rays
from kinetic.mtl.geometry import Geometry
from kinetic.mtl.methods.alignedmtl import AlignedMTL
from kinetic.mtl.methods.aligngrad import AlignGrad
from kinetic.mtl.methods.cagrad import CAGrad
from kinetic.mtl.methods.config import ConFIG
from kinetic.mtl.methods.dwa import DWA
from kinetic.mtl.methods.famo import FAMO
from kinetic.mtl.methods.graddrop import GradDrop
from kinetic.mtl.methods.gradnorm import GradNorm
from kinetic.mtl.methods.hrgrad import HRGrad, HRGradReport
from kinetic.mtl.methods.imtlg import IMTLG
from kinetic.mtl.methods.ls import LS
from kinetic.mtl.methods.mgda import MGDA
from kinetic.mtl.methods.nashmtl import NashMTL
from kinetic.mtl.methods.pcgrad import PCGrad
from kinetic.mtl.methods.rlw import RLW
from kinetic.mtl.methods.upgrad import UPGrad
from kinetic.mtl.methods.uw import UW
from kinetic.mtl.metrics import mean_f1, mean_rank, relative_change
from kinetic.mtl.optimizer import AlternatingAdam
from kinetic.mtl.registry import create, names

__all__ = [
    "DWA",
    "FAMO",
    "IMTLG",
    "LS",
    "MGDA",
    "RLW",
    "UW",
    "AlignGrad",
    "AlignedMTL",
    "AlternatingAdam",
    "CAGrad",
    "Certificate",
    "ConFIG",
    "Geometry",
    "GradDrop",
    "GradNorm",
    "GradientMethod",
    "GramMethod",
    "HRGrad",
    "HRGradReport",
    "LossMethod",
    "Method",
    "NashMTL",
    "PCGrad",
    "UPGrad",
    "accumulate",
    "backward",
    "certify",
    "create",
    "extreme_rays",
    "mean_f1",
    "mean_rank",
    "names",
    "relative_change",
]
