"""Our own label-free encoders: concord, in closed form, and concord-net, by gradient."""

from eeglatent.models.concord.network import ConcordNetwork as ConcordNetwork
from eeglatent.models.concord.settings import Concord as Concord
