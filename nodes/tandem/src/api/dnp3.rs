//! The routes that read and write DNP3 peers, and show the router's table.

use std::collections::BTreeMap;

use actix_web::{
    http::StatusCode,
    web::{Data, Json},
};
use schemars::JsonSchema;
use serde::Deserialize;
use tandem_config::{DeviceProtocol, Point, Site};
use tandem_dnp3::peer::{self, Failure, Object};

use super::{ApiError, Body, Caller, orders::done, parse_json, points::find};
use crate::{
    node::Node,
    report::{Done, ForwardRow},
};

/// The most points in one request.
const MAX_POINTS: usize = 4096;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PeerList {
    /// A DNP3 device of the site.
    device: String,
    /// By the name of a point here, its object there, such as `g30v5:12`.
    points: BTreeMap<String, String>,
}

type Item<'a> = (&'a Point, Object);

impl PeerList {
    fn resolve<'a>(&self, site: &'a Site) -> Result<(&'a str, Vec<Item<'a>>), ApiError> {
        let mut devices = site.devices.iter().filter(|device| matches!(device.protocol, DeviceProtocol::Dnp3(_)));
        let device = devices.find(|device| device.name.eq_ignore_ascii_case(&self.device));
        let device = device.ok_or_else(|| {
            ApiError::refused(StatusCode::NOT_FOUND, format!("there is no DNP3 device {:?}", self.device))
        })?;
        if !(1..=MAX_POINTS).contains(&self.points.len()) {
            return Err(ApiError::bad_request(format!("give 1 to {MAX_POINTS} points")));
        }
        let item = |(name, object): (&String, &String)| {
            Ok((find(site, name)?, object.parse().map_err(ApiError::bad_request)?))
        };
        Ok((&device.name, self.points.iter().map(item).collect::<Result<_, ApiError>>()?))
    }
}

impl From<Failure> for ApiError {
    fn from(failure: Failure) -> Self {
        let message = format!("{failure} (peer status {})", failure.status());
        match failure {
            Failure::Unsuited(_) | Failure::OutOfRange(_) => Self::bad_request(message),
            Failure::Unanswered(_) => Self::unknown_outcome(message),
            _ => Self::refused(StatusCode::BAD_GATEWAY, message),
        }
    }
}

pub(super) async fn read(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let (list, term, plan): (PeerList, _, _) =
        (parse_json(&body.read().await?)?, node.when_current().await?, node.plan());
    let (device, items) = list.resolve(&plan.site)?;
    if let Some((point, _)) = items.iter().find(|(point, _)| point.device().is_some() || point.datum.is_some()) {
        return Err(ApiError::bad_request(format!("{} is no memory point", point.name)));
    }
    let stimuli = node.read_peer(&items, |request| node.relay(device, request, Some(term), None)).await?;
    node.change(&stimuli, |_| node.telemetry.child("write", caller.giver.trace)).await?;
    Ok(done(&node, format!("{} of {device} read", counted(&items))).0)
}

pub(super) async fn write(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let term = node.when_current().await?;
    let (list, plan): (PeerList, _) = (parse_json(&body.read().await?)?, node.plan());
    let (device, items) = list.resolve(&plan.site)?;
    let values = node.values_for_peer(&items, None).map_err(ApiError::conflict)?;
    peer::write(&values, |request| node.relay(device, request, Some(term), Some(caller.giver.clone()))).await?;
    Ok(done(&node, format!("{} of {device} written", counted(&items))).0)
}

fn counted<T>(items: &[T]) -> String {
    format!("{} point{}", items.len(), if items.len() == 1 { "" } else { "s" })
}

pub(super) async fn forwards(node: Data<Node>) -> Result<Json<Vec<ForwardRow>>, ApiError> {
    node.when_current().await?;
    Ok(Json(node.forwarding_table().into_iter().map(Into::into).collect()))
}
