"""ns-3's LTE downlink as a plant: powers in, throughputs and RSRP reports out (pip install ns3==3.44.post0).

Three cells 500 m apart have 5 MHz, the proportional-fair scheduler, HARQ and full buffers. Nothing fades.
"""

import numpy as np
from ns import ns

from ssca_gym.support.gains import Array

CELLS = ("A", "B", "C")
USERS, SPACING_M, MAX_DBM = 9, 500.0, 46.0
SUBCARRIERS = 25 * 12
NOISE_DBM = -174 + 9 + 10 * np.log10(15e3 * SUBCARRIERS)  # ns-3's users have a noise figure of 9 dB
PERIOD_S = 0.1  # how often users report
SITES = SPACING_M / np.sqrt(3) * np.exp(2j * np.pi * np.arange(len(CELLS)) / len(CELLS))

# Trace sinks in Python would be called for every packet.
ns.cppyy.cppdef("""
struct Meter {
    double bytes = 0;
    std::map<int, double> rsrp;
    void Received(uint16_t, uint8_t, uint32_t size, uint64_t) { bytes += size; }
    void Measured(uint16_t, uint16_t cell, double dbm, double, bool, uint8_t) { rsrp[cell] = dbm; }
    void Connect(std::string device) {
        ns3::Config::ConnectWithoutContext(device + "/LteUeRrc/DataRadioBearerMap/*/LteRlc/RxPDU",
                                           ns3::MakeCallback(&Meter::Received, this));
        ns3::Config::ConnectWithoutContext(device + "/ComponentCarrierMapUe/0/LteUePhy/ReportUeMeasurements",
                                           ns3::MakeCallback(&Meter::Measured, this));
    }
};
""")


def drop_users(seed: int) -> np.ndarray:
    """(USERS,) places as complex metres, spread evenly over a disc around the sites."""
    rng = np.random.default_rng(seed)
    return SPACING_M * np.sqrt(rng.random(USERS)) * np.exp(2j * np.pi * rng.random(USERS))


def _nodes(places: np.ndarray, height_m: float) -> "ns.NodeContainer":
    nodes = ns.NodeContainer(len(places))
    for index, place in enumerate(places):
        still = ns.CreateObject[ns.ConstantPositionMobilityModel]()
        still.SetPosition(ns.Vector(place.real, place.imag, height_m))
        nodes.Get(index).AggregateObject(still)
    return nodes


class Lte:
    """Users at these places, each served by its nearest cell. ns-3 runs one simulation at a time."""

    def __init__(self, places: np.ndarray) -> None:
        ns.Simulator.Destroy()
        ns.Config.SetDefault("ns3::LteEnbPhy::TxPower", ns.DoubleValue(MAX_DBM))
        ns.Config.SetDefault("ns3::LteUePhy::UeMeasurementsFilterPeriod", ns.TimeValue(ns.Seconds(PERIOD_S)))
        # Without a core network, a user whose link has failed could never come back.
        ns.Config.SetDefault("ns3::LteUePhy::EnableRlfDetection", ns.BooleanValue(False))
        self.helper = helper = ns.CreateObject[ns.LteHelper]()
        helper.SetAttribute("PathlossModel", ns.StringValue("ns3::LogDistancePropagationLossModel"))
        helper.SetPathlossModelAttribute("Exponent", ns.DoubleValue(3.76))
        helper.SetPathlossModelAttribute("ReferenceLoss", ns.DoubleValue(15.3))  # 128.1 dB at 1 km
        cells, users = (
            helper.InstallEnbDevice(_nodes(SITES, 30.0)),
            helper.InstallUeDevice(_nodes(places, 1.5)),
        )
        self.serving = np.abs(places[:, None] - SITES).argmin(axis=1)
        for user, cell in enumerate(self.serving.tolist()):
            helper.Attach(users.Get(user), cells.Get(cell))
        helper.ActivateDataRadioBearer(users, ns.EpsBearer(ns.EpsBearer.NGBR_VIDEO_TCP_DEFAULT))
        self.cells = [cells.Get(cell).GetObject[ns.LteEnbNetDevice]() for cell in range(len(CELLS))]
        self._run(0.4001)  # the bearers come up, and periods end just after the reports
        self.meters = [ns.cppyy.gbl.Meter() for _ in places]
        for user, meter in enumerate(self.meters):
            meter.Connect(f"/NodeList/{users.Get(user).GetNode().GetId()}/DeviceList/0")

    def _run(self, seconds: float) -> None:
        ns.Simulator.Stop(ns.Seconds(seconds))
        ns.Simulator.Run()

    def __call__(self, power_mw: Array, periods: int = 1) -> Array:
        """(users,) Mbit/s while the cells send these powers."""
        self.power_dbm = 10 * np.log10(power_mw)
        for cell, dbm in zip(self.cells, self.power_dbm.tolist(), strict=True):
            cell.GetPhy().SetTxPower(dbm)
        before = np.array([meter.bytes for meter in self.meters])
        self._run(periods * PERIOD_S)
        return 8e-6 * (np.array([meter.bytes for meter in self.meters]) - before) / (periods * PERIOD_S)

    def reports(self) -> list[dict[str, float]]:
        """Each user's RSRP of the last period, in whole dBm by cell name."""
        return [
            {name: round(meter.rsrp[cell.GetCellId()]) for name, cell in zip(CELLS, self.cells, strict=True)}
            for meter in self.meters
        ]

    def reference_dbm(self) -> list[float]:
        """What the cells sent on one resource element in the last period. RSRP follows it."""
        return (self.power_dbm - 10 * np.log10(SUBCARRIERS)).tolist()
