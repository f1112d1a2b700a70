//! A Modbus route. Its port is open only on the owner.

mod network;
pub(crate) mod plan;
mod serial;

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use tandem_actor::{Counter, Deposed, Duty, Hold, Link, Outcome, Refusal, RouteHold};
use tandem_config::modbus::Server;

use self::plan::{Map, Plan, objection};
pub use self::{network::serve_tcp, serial::serve_serial};
use crate::{
    pdu::{Exception, function},
    tcp::BadHeader,
};

struct Route<D> {
    duty: D,
    server: Arc<Server>,
    map: Map,
}

impl<D: Duty<Hold: RouteHold>> Route<D> {
    fn serves(&self, unit: u16) -> bool {
        unit == self.server.unit.number || self.server.forward.contains_key(&unit)
    }

    /// Carries out `request`, and gives the reply if there is one. A serial master has no address.
    async fn answer(
        &self,
        hold: &D::Hold,
        unit: u16,
        request: &[u8],
        from: Option<SocketAddr>,
    ) -> Result<Option<Vec<u8>>, Deposed> {
        self.duty.monitor().count(Counter::FramesIn);
        self.duty.report(Link::Up);
        hold.firm().await?;
        if let Some(device) = self.server.forward.get(&unit) {
            let outcome = hold.relay(device, request.to_vec(), function::only_reads(request[0]), from).await;
            return Ok(Some(match outcome {
                Outcome::Answered(reply) => reply,
                Outcome::Refused(Refusal::Busy) => Exception::BUSY.reply_to(request),
                Outcome::Refused(Refusal::Unreachable(_)) => Exception::NO_PATH.reply_to(request),
                Outcome::Refused(_) => Exception::ILLEGAL_FUNCTION.reply_to(request),
                Outcome::Accepted | Outcome::Unknown(_) => Exception::TARGET_SILENT.reply_to(request),
            }));
        }
        let Plan { commands, reply } = self.map.plan(request, from.is_none(), &hold.station());
        for (place, (point, demand)) in commands.into_iter().enumerate() {
            if let Some(exception) = objection(&hold.command(point, demand, from).await, place == 0) {
                return Ok(Some(exception.reply_to(request)));
            }
        }
        Ok(reply)
    }

    fn count_reply(&self, reply: &[u8]) {
        self.duty.monitor().count(Counter::FramesOut);
        self.duty.monitor().add(Counter::Exceptions, Exception::of(reply).is_some().into());
    }
}

#[derive(Debug, thiserror::Error)]
enum Closed {
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Header(#[from] BadHeader),
    #[error("the master has asked for unit {0}, which this route is not")]
    Unit(u16),
    #[error("the master was silent for {0:?}")]
    Silent(Duration),
    #[error("the route has all its `connections`")]
    Full,
    #[error("the route has moved to another node")]
    Moved,
}

impl From<Deposed> for Closed {
    fn from(_: Deposed) -> Self {
        Self::Moved
    }
}
