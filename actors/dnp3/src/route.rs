//! The actors: one for the port, which is open only on the route's owner, and one per connection.

use std::{
    convert::Infallible,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Deposed, Duty, Hold, Link, Moment, RouteHold, Station, or_never, promise, until};
use tandem_config::dnp3::Settings;
use tandem_ports::{Connection, Endpoint, Listener, Seat, Seated, Sessions};
use tokio::time::timeout;

use crate::{
    channel::{Audience, Channel, Silent},
    outstation::{Outstation, PointMap},
};

/// How long a handover waits for a confirmation, and for a command under way.
const CONFIRM_GRACE: Duration = Duration::from_millis(200);
const COMMAND_GRACE: Duration = Duration::from_millis(1500);

struct Route<D> {
    duty: D,
    settings: Arc<Settings>,
    map: PointMap,
    seat: Seat,
}

/// Serves a master on `endpoint`, whenever this node holds `duty`.
pub async fn run<D: Duty<Hold: RouteHold>>(
    duty: D,
    endpoint: Endpoint,
    settings: Arc<Settings>,
    mut sessions: Sessions,
) {
    let route = Arc::new(Route { duty, map: PointMap::new(&settings.points), settings, seat: Seat::default() });
    loop {
        let hold = route.duty.granted().await;
        let accept = async {
            let listener = Listener::open(endpoint, &route.duty).await;
            loop {
                let (route, hold) = (route.clone(), hold.clone());
                sessions.start(listener.accept().await, |connection| session(route, hold, connection)).await;
            }
        };
        tokio::select! {
            () = hold.ending() => {}
            () = accept => {}
        }
        timeout(COMMAND_GRACE, sessions.ended()).await.ok();
        sessions.stop();
    }
}

#[derive(Debug, thiserror::Error)]
enum Closed {
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Silent(#[from] Silent),
    #[error("the route has moved to another node")]
    Moved,
    #[error("the master has made a newer connection")]
    Displaced,
}

impl From<Deposed> for Closed {
    fn from(_: Deposed) -> Self {
        Self::Moved
    }
}

type Received = Option<(Vec<u8>, Audience)>;

async fn session<D: Duty<Hold: RouteHold>>(route: Arc<Route<D>>, hold: D::Hold, connection: Connection) {
    let channel = Channel::new(&route.settings, route.duty.monitor(), Instant::now());
    let mut session = Session { route: &route, hold, connection, channel };
    let (seated, first) = match session.take_seat().await {
        Ok(admitted) => admitted,
        Err(closed) => return tracing::info!("closed before any frame from the master: {closed}"),
    };
    let Err(closed) = session.serve(&seated, first).await;
    tracing::info!("closed: {closed}");
    if !seated.is_displaced() {
        route.duty.report(Link::Down(closed.to_string()));
    }
}

struct Session<'a, D: Duty> {
    route: &'a Route<D>,
    hold: D::Hold,
    connection: Connection,
    channel: Channel<'a>,
}

impl<D: Duty<Hold: RouteHold>> Session<'_, D> {
    /// A restarted master replaces its old connection at once, but a stranger replaces nobody.
    async fn take_seat(&mut self) -> Result<(Seated, Received), Closed> {
        if let Some(seated) = self.route.seat.take_if_free(&self.connection) {
            return Ok((seated, None));
        }
        self.channel.probe(Instant::now());
        loop {
            self.flush().await?;
            tokio::select! {
                bytes = self.connection.receive() => self.channel.handle_bytes(bytes?),
                () = until(Some(self.channel.deadline())) => {}
                () = self.hold.ending() => return Err(Closed::Moved),
            }
            let first = self.channel.poll_fragment(Instant::now());
            if self.channel.has_heard_master() {
                return Ok((self.route.seat.take(&self.connection), first));
            }
            self.channel.handle_time(Instant::now())?;
        }
    }

    async fn serve(&mut self, seated: &Seated, mut first: Received) -> Result<Infallible, Closed> {
        let (Route { duty, settings, map, .. }, master) = (self.route, self.connection.peer());
        let mut outstation = Outstation::new(settings, map, duty.monitor().clone(), self.hold.station());
        let (mut command, mut leave_at, mut is_up) = (None, None, false);
        loop {
            promise(settings.keep_alive + 2 * settings.timeout);
            self.hold.firm().await?;
            let now = duty.now();
            self.work(&mut outstation, first.take(), now)?;
            if command.is_none() {
                command = outstation
                    .command()
                    .map(|(point, demand)| Box::pin(self.hold.command(point, demand, Some(master))));
            }
            if !is_up && self.channel.has_heard_master() {
                is_up = true;
                duty.report(Link::Up);
            }
            self.flush().await?;
            if command.is_none() && leave_at.is_some_and(|leave_at| outstation.is_at_rest() || now.instant >= leave_at)
            {
                return Err(Closed::Moved);
            }
            let is_listening = outstation.is_listening();
            let deadlines = [
                outstation.deadline(),
                is_listening.then(|| self.channel.deadline()),
                leave_at.filter(|_| command.is_none()),
            ];
            tokio::select! {
                biased;
                () = seated.displaced() => return Err(Closed::Displaced),
                () = self.hold.ending(), if leave_at.is_none() => {
                    outstation.wind_down();
                    leave_at = Some(Instant::now() + CONFIRM_GRACE);
                }
                outcome = or_never(command.as_mut()) => {
                    command = None;
                    outstation.handle_outcome(&outcome, Instant::now());
                }
                bytes = self.connection.receive(), if is_listening => self.channel.handle_bytes(bytes?),
                () = outstation.station.changed() => {}
                () = until(deadlines.into_iter().flatten().min()) => {}
            }
        }
    }

    fn work(
        &mut self,
        outstation: &mut Outstation<'_, impl Station>,
        mut first: Received,
        now: Moment,
    ) -> Result<(), Silent> {
        outstation.serve_deferred(now);
        while outstation.is_listening()
            && let Some((fragment, audience)) = first.take().or_else(|| self.channel.poll_fragment(now.instant))
        {
            outstation.handle_fragment(&fragment, audience, now);
        }
        outstation.advance(now);
        outstation.take_fragments().iter().for_each(|fragment| self.channel.send(fragment));
        if outstation.is_listening() { self.channel.handle_time(now.instant) } else { Ok(()) }
    }

    async fn flush(&mut self) -> Result<(), Closed> {
        let bytes = self.channel.take_output();
        if !bytes.is_empty() {
            self.hold.firm().await?;
            self.connection.send(&bytes, self.route.settings.timeout).await?;
        }
        Ok(())
    }
}
