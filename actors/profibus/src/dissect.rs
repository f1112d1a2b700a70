//! Telegrams in words.

use tandem_actor::{Dissector, Layer, Line, hex};

use crate::{
    fdl::{Framer, Piece, Telegram, function},
    slave::service,
};

/// Puts one direction of a PROFIBUS line into words.
#[derive(Debug, Default)]
pub struct ProfibusDissector(Framer);

impl Dissector for ProfibusDissector {
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line> {
        self.0.handle_bytes(bytes);
        let lines = std::iter::from_fn(|| self.0.poll()).map(|piece| match piece {
            Piece::Telegram(it) => (
                Layer::Application,
                format!("{} to {}: {} {}", it.from, it.to, purpose(&it), hex(&it.data)).trim_end().into(),
            ),
            Piece::Token => (Layer::Link, "token".into()),
            Piece::Acknowledgement => (Layer::Link, "short acknowledgement".into()),
            Piece::Noise(count) => (Layer::Link, format!("{count} bytes of noise")),
        });
        lines.collect()
    }
}

fn purpose(telegram: &Telegram) -> &'static str {
    let at_slave = if telegram.is_request() { telegram.to_service } else { telegram.from_service };
    match (telegram.is_request(), telegram.function(), at_slave) {
        (true, function::STATUS, _) => "status request",
        (false, function::OK, _) => "acknowledgement",
        (false, function::NO_SERVICE, _) => "service not active",
        (.., None) => "Data_Exchange",
        (.., Some(service::READ_INPUTS)) => "Rd_Inp",
        (.., Some(service::READ_OUTPUTS)) => "Rd_Outp",
        (.., Some(service::CONTROL)) => "Global_Control",
        (.., Some(service::READ_MODULES)) => "Get_Cfg",
        (.., Some(service::DIAGNOSIS)) => "Slave_Diag",
        (.., Some(service::PARAMETERS)) => "Set_Prm",
        (.., Some(service::CHECK_MODULES)) => "Chk_Cfg",
        _ => "another service",
    }
}
