//! What each duty speaks, as operators see it.

use tandem_actor::Dissector;
use tandem_config::{Address, Device, DeviceProtocol, Route, RouteProtocol, modbus::Framing};

#[derive(Clone, Copy, Debug)]
pub(super) enum Protocol {
    Modbus {
        framing: Framing,
        is_extended: bool,
        is_client: bool,
    },
    Dnp3,
    Iec104,
    Profibus,
    Hart,
    Sntp,
    /// Its name. It has no frames, or none that are understood here.
    Other(&'static str),
}

impl Protocol {
    pub(super) fn of_device(device: &Device) -> Self {
        match &device.protocol {
            DeviceProtocol::Modbus(settings) => {
                Self::Modbus { framing: settings.framing, is_extended: settings.unit.is_extended, is_client: true }
            }
            DeviceProtocol::Dnp3(_) => Self::Dnp3,
            DeviceProtocol::Iec104(_) => Self::Iec104,
            DeviceProtocol::Profibus(_) => Self::Profibus,
            DeviceProtocol::Hart(_) => Self::Hart,
            DeviceProtocol::Sntp(_) => Self::Sntp,
            DeviceProtocol::Gpio(_) => Self::Other("gpio"),
            DeviceProtocol::Iio(_) => Self::Other("iio"),
            DeviceProtocol::Simulator(_) => Self::Other("simulator"),
        }
    }

    pub(super) fn of_route(route: &Route) -> Self {
        match &route.protocol {
            RouteProtocol::Dnp3(_) => Self::Dnp3,
            RouteProtocol::Iec104(_) => Self::Iec104,
            RouteProtocol::Modbus(server) => {
                let is_serial = route.nodes.iter().any(|&node| matches!(route.port.on(node), Some(Address::Serial(_))));
                let framing = if is_serial { Framing::Rtu } else { Framing::Tcp };
                Self::Modbus { framing, is_extended: server.unit.is_extended, is_client: false }
            }
            RouteProtocol::Mail(_) => Self::Other("smtp"),
            RouteProtocol::Terminal(_) => Self::Other("terminal"),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Modbus { framing: Framing::Tcp, .. } => "modbus",
            Self::Modbus { framing: Framing::Rtu, .. } => "modbus-rtu",
            Self::Dnp3 => "dnp3",
            Self::Iec104 => "iec104",
            Self::Profibus => "profibus",
            Self::Hart => "hart",
            Self::Sntp => "sntp",
            Self::Other(name) => name,
        }
    }

    /// For what this node sends or, if not, receives.
    pub(super) fn dissector(self, is_sent: bool) -> Box<dyn Dissector> {
        match self {
            Self::Modbus { framing, is_extended, is_client } => {
                Box::new(tandem_modbus::ModbusDissector::new(framing, is_extended, is_sent == is_client))
            }
            Self::Dnp3 => Box::<tandem_dnp3::Dnp3Dissector>::default(),
            Self::Iec104 => Box::<tandem_iec104::Iec104Dissector>::default(),
            Self::Profibus => Box::<tandem_profibus::ProfibusDissector>::default(),
            Self::Hart => Box::<tandem_hart::HartDissector>::default(),
            Self::Sntp => Box::new(tandem_sntp::SntpDissector),
            Self::Other(_) => Box::new(tandem_actor::TextDissector),
        }
    }
}
