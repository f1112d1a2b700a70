//! The points on the bus, for any zenoh client to subscribe to and query.

use std::{fmt::Write, sync::Arc};

use serde_json::json;
use tandem_config::Point;
use tandem_points::{Event, Sample};
use tokio::{
    sync::{broadcast::error::RecvError, mpsc, watch},
    task::block_in_place,
};
use zenoh::{Session, Wait, bytes::Encoding, key_expr::keyexpr, qos::CongestionControl, query::Query};

use crate::{node::Node, report::PointState};

/// The most queries that wait for their turn. More get no reply.
const MAX_QUERIES: usize = 64;
/// How many points are read at one instant.
const PIECE: usize = 1000;

pub(super) async fn serve(node: Arc<Node>, session: Session) {
    let prefix = format!("tandem/{}/points", node.plan().site.name.to_lowercase());
    let served = tokio::try_join!(publish(&node, &session, &prefix), answer(&node, &session, &prefix));
    if let Err(error) = served {
        tracing::error!("points cannot be served on the bus: {error}");
    }
}

/// Characters that mean something to zenoh are written as in a URL.
fn key(prefix: &str, point: &Point) -> String {
    point.name.chars().fold(format!("{prefix}/"), |mut key, character| {
        match character {
            '/' | '*' | '$' | '?' | '#' | '@' | '%' => write!(key, "%{:02X}", u32::from(character)).unwrap_or_default(),
            _ => key.push(character),
        }
        key
    })
}

fn text(point: &Point, sample: Sample) -> String {
    json!(PointState::new(point, sample)).to_string()
}

/// The journal gathers changes only for a watcher, so this is none until somebody subscribes.
async fn publish(node: &Node, session: &Session, prefix: &str) -> zenoh::Result<()> {
    let (matching, mut has_subscriber) = watch::channel(false);
    let publisher = session.declare_publisher(format!("{prefix}/*")).await?;
    publisher.matching_listener().callback(move |status| _ = matching.send(status.matching())).background().await?;
    loop {
        has_subscriber.wait_for(|&has| has).await?;
        let mut changes = node.watch();
        while *has_subscriber.borrow_and_update() {
            tokio::select! {
                _ = has_subscriber.changed() => {}
                events = changes.recv() => match events {
                    // A node that is catching up goes through old values.
                    Ok(events) if node.view().standing.is_warm => block_in_place(|| put_all(node, session, prefix, &events))?,
                    Err(RecvError::Lagged(_)) => tracing::warn!("the subscribers on the bus have missed changes"),
                    _ => {}
                },
            }
        }
    }
}

fn put_all(node: &Node, session: &Session, prefix: &str, events: &[Event]) -> zenoh::Result<()> {
    let plan = node.plan();
    events.iter().filter_map(|event| Some((plan.site.point(event.point)?, event.sample))).try_for_each(
        |(point, sample)| {
            let put = session.put(key(prefix, point), text(point, sample)).encoding(Encoding::APPLICATION_JSON);
            // A subscriber that does not read for a second is disconnected, so that it knows of its loss.
            put.congestion_control(CongestionControl::Block).wait()
        },
    )
}

async fn answer(node: &Node, session: &Session, prefix: &str) -> zenoh::Result<()> {
    let (asked, mut queries) = mpsc::channel::<Query>(MAX_QUERIES);
    let _queryable =
        session.declare_queryable(format!("{prefix}/*")).callback(move |query| _ = asked.try_send(query)).await?;
    while let Some(query) = queries.recv().await {
        // If the asker has gone, nobody is owed an answer.
        match node.when_current().await {
            Ok(_) => block_in_place(|| reply_all(node, &query, prefix)).ok(),
            Err(why) => query.reply_err(json!({ "error": why.to_string() }).to_string()).await.ok(),
        };
    }
    Ok(())
}

fn reply_all(node: &Node, query: &Query, prefix: &str) -> zenoh::Result<()> {
    let plan = node.plan();
    let is_asked = |point: &&Point| keyexpr::new(&key(prefix, point)).is_ok_and(|key| query.key_expr().intersects(key));
    for points in plan.site.points.iter().filter(is_asked).collect::<Vec<_>>().chunks(PIECE) {
        let states = node.states(&points.iter().map(|point| point.id).collect::<Vec<_>>());
        for (point, state) in points.iter().zip(states) {
            query
                .reply(key(prefix, point), json!(PointState::current(point, &state)).to_string())
                .encoding(Encoding::APPLICATION_JSON)
                .wait()?;
        }
    }
    Ok(())
}
