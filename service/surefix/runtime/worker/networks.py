"""The networks of a worker's stations."""

from surefix.monitor.network.network import Network
from surefix.runtime.protocol import NetworkNews, Outcome, Plan
from surefix.runtime.worker.station import failure

BASELINES_PER_BATCH = 4
"""Few enough that the stations' own epochs do not wait for a whole network's."""


class Networks:
    def __init__(self) -> None:
        self._networks: dict[str, Network] = {}
        self._of_station: dict[str, Network] = {}
        self._told_s: dict[str, int] = {}

    @property
    def busy(self) -> bool:
        return any(network.busy for network in self._networks.values())

    def join(self, plan: Plan) -> Network | None:
        """A network takes its probabilities from the station that is first to join."""
        self.leave(plan.station)
        if plan.network is None:
            return None
        if plan.network not in self._networks:
            rates = plan.settings.false_alarm_rate, plan.settings.significance
            self._networks[plan.network] = Network(plan.network, *rates)
        self._of_station[plan.station] = self._networks[plan.network]
        return self._of_station[plan.station]

    def leave(self, station: str) -> None:
        if network := self._of_station.pop(station, None):
            network.leave(station)
            if network not in self._of_station.values():
                del self._networks[network.name]

    def work(self, outcome: Outcome) -> None:
        for name, network in self._networks.items():
            try:
                network.work(BASELINES_PER_BATCH)
            except Exception as error:
                first = next(each for each, its in self._of_station.items() if its is network)
                outcome.failures.append(failure(first, "network", error))
            if network.judged_s != self._told_s.get(name, 0):
                self._told_s[name] = network.judged_s
                news = NetworkNews(name, network.judged_s, network.conditions, network.unsound())
                outcome.networks.append(news)
