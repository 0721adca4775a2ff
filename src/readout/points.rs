//! A device's points by name.

use std::sync::Arc;

use serde_json::json;

use super::{Readout, Source, refused, rounded};
use crate::bus::{Answer, Changes};
use crate::config::DeviceSettings;
use crate::fault::{Fault, Result};
use crate::modbus::Pdu;
use crate::readings::{Next, Poller, Readings, Trouble};
use crate::text::Table;
use crate::time::Instant;

pub async fn of_points(source: &mut dyn Source, device: &Arc<DeviceSettings>) -> Result<Readout> {
    let (readings, refusal) = poll_once(source, device).await?;
    Ok(Readout { remark: refusal.map(|refusal| format!("Some points are missing: {refusal}")), ..listed(&readings) })
}

/// One round of the polling that a map of every point would get, with time standing still.
/// Also returns why some points are missing, if they are.
pub async fn poll_once(source: &mut dyn Source, device: &Arc<DeviceSettings>) -> Result<(Readings, Option<Fault>)> {
    let (mut poller, mut refusal) = (Poller::of_all_points(device.clone()), None);
    while let Next::Read(reads) = poller.next(Instant::ORIGIN, Changes::default()) {
        // Only the gateway can tie reads together, so each is asked for in its turn.
        let read = reads[0];
        let reply = match source.read(read).await? {
            Ok(words) => read.reply_with(&words),
            // A search asks for registers that the device may lack.
            Err(exception) if poller.is_searching() => {
                refusal = exception.is_a_gateways().then(|| refused(read.span, exception));
                Pdu::exception(read.function, exception)
            }
            Err(exception) if exception.is_a_gateways() => return Err(refused(read.span, exception)),
            Err(exception) => Pdu::exception(read.function, exception),
        };
        let answer = Answer { reply, sent: Instant::ORIGIN, generation: 0 };
        let was_searching = poller.is_searching();
        let trouble = poller.handle(Instant::ORIGIN, read, &answer);
        refusal.take_if(|_| was_searching && !poller.is_searching());
        match trouble {
            Some(Trouble::Refused(_, exception)) => refusal = refusal.or(Some(refused(read.span, exception))),
            Some(Trouble::NoSunSpecModel) => {
                let cause = "the device has none of the profile's SunSpec models; turn SunSpec on, or choose another";
                return Err(Fault::Failed(cause.to_owned()));
            }
            _ => {}
        }
    }
    if poller.readings.is_empty() {
        return Err(refusal.unwrap_or(Fault::Failed(
            "the device does not tell its word order; check that its profile is its model, or set word_order"
                .to_owned(),
        )));
    }
    Ok((poller.readings, refusal))
}

fn listed(readings: &Readings) -> Readout {
    let points = &readings.profile.points;
    let has_descriptions = points.shown().iter().any(|&index| !points.all()[index].description.is_empty());
    let headings = ["POINT", "VALUE", "UNIT"].into_iter().chain(has_descriptions.then_some("DESCRIPTION"));
    let (mut table, mut list) = (Table::new(headings), Vec::new());
    for index in points.shown() {
        let (point, value, text) = (&points.all()[index], readings.samples()[index].value, readings.text(index));
        let shown = text.map(str::to_owned).or(value.map(rounded)).unwrap_or("-".to_owned());
        table.row([&point.name, &shown, &point.unit, &point.description]);
        let mut object = json!({ "point": point.name, "value": value, "unit": point.unit });
        if point.is_text() {
            object["text"] = text.into();
        }
        if !point.description.is_empty() {
            object["description"] = point.description.as_str().into();
        }
        list.push(object);
    }
    Readout::new(&table, json!({ "points": list }))
}
