//! Keeps a connection to the broker, and publishes over it.

mod connection;
mod secrets;

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use rumqttc::{AsyncClient, ConnectionError, PublishOptions, QoS};
pub use secrets::Secrets;
use tokio::time::timeout;
use tracing::{info, warn};

use super::worker::Jobs;
use crate::clock;
use crate::config::MqttSettings;
use crate::mqtt::{Message, Publisher};
use crate::readings::Feed;
use crate::status::OutputState;
use crate::time::{millis, seconds};

const LOOK_FOR_NEWS_EVERY: Duration = millis(100);
/// The most messages that a stalled broker can hold, and deliver as old readings once it goes on.
const BATCH: usize = 16;
const TIME_TO_CONFIRM: Duration = seconds(10);
const SHORTEST_BACK_OFF: Duration = millis(500);
const LONGEST_BACK_OFF: Duration = seconds(10);
/// A connection that ends sooner does not reset the back-off.
const LASTING: Duration = seconds(10);
const TIME_TO_LEAVE: Duration = seconds(2);

#[derive(Clone)]
pub struct Job {
    pub settings: Arc<MqttSettings>,
    pub secrets: Secrets,
    pub feeds: Vec<Arc<Feed>>,
}

struct Driver {
    job: Job,
    jobs: Jobs<Job>,
    state: OutputState,
    /// The last failure that was logged.
    failure: Option<String>,
}

enum End {
    Failed { error: ConnectionError, was_connected: bool },
    ConnectAgain,
    Stopped,
}

pub async fn run(job: Job, jobs: Jobs<Job>, state: OutputState) {
    let (mut driver, mut back_off) = (Driver { job, jobs, state, failure: None }, SHORTEST_BACK_OFF);
    driver.state.set(false, "connecting");
    loop {
        let began = clock::now();
        let end = match driver.connect_and_publish().await {
            End::Failed { error, was_connected } => {
                driver.report(connection::explain(&error, was_connected));
                let has_lasted = was_connected && clock::now() - began > LASTING;
                back_off = if has_lasted { SHORTEST_BACK_OFF } else { (back_off * 2).min(LONGEST_BACK_OFF) };
                // Spread out, so that a site's gateways do not all come back at once.
                driver.rest(back_off.mul_f64(0.5 + fastrand::f64() / 2.0)).await
            }
            other => other,
        };
        if let End::Stopped = end {
            return;
        }
    }
}

impl Driver {
    async fn connect_and_publish(&mut self) -> End {
        let publisher = Publisher::new(&self.job.settings, &self.job.secrets.client_id, &self.job.feeds);
        let (client, mut events) = connection::open(&self.job, publisher.will());
        tokio::select! {
            job = self.jobs.next() => return self.take(job),
            connected = events.poll() => if let Err(error) = connected {
                return End::Failed { error, was_connected: false };
            },
        }
        info!(output = "mqtt", state = "up", "connected to {}", self.job.settings.broker);
        self.state.set(true, "connected");
        self.failure = None;

        let (publisher, state) = (RefCell::new(publisher), self.state.clone());
        let mut driving = std::pin::pin!(connection::drive(&mut events, |it| deliver(&publisher, &it, &state)));
        let (last_words, next) = tokio::select! {
            error = &mut driving => return End::Failed { error, was_connected: true },
            leaving = self.publish(&client, &publisher) => match leaving {
                Some(leaving) => leaving,
                None => return End::Failed { error: ConnectionError::NetworkTimeout, was_connected: true },
            },
        };
        let leave = async { tokio::join!(leave(&client, last_words), driving) };
        let _ = timeout(TIME_TO_LEAVE, leave).await;
        self.take(next)
    }

    /// Until it is to stop, or to connect anew. Returns what is left to say and the next job, or `None` for a stall.
    async fn publish(
        &mut self,
        client: &AsyncClient,
        publisher: &RefCell<Publisher>,
    ) -> Option<(Vec<Message>, Option<Job>)> {
        loop {
            let next = tokio::select! {
                next = self.jobs.next() => next,
                () = publish_while_confirmed(client, publisher) => return None,
            };
            let Some(job) = next else { return Some((publisher.borrow().farewell(), None)) };
            let (old, new) = (&self.job.settings, &job.settings);
            if old.topic != new.topic {
                return Some((publisher.borrow().withdrawal_of_all(), Some(job)));
            }
            // A new password or certificate is not needed before the next connection.
            if (&old.broker, &old.username, &self.job.secrets.client_id)
                != (&new.broker, &new.username, &job.secrets.client_id)
            {
                return Some((publisher.borrow().farewell(), Some(job)));
            }
            publisher.borrow_mut().reconfigure(&job.settings, &job.feeds);
            self.job = job;
        }
    }

    async fn rest(&mut self, duration: Duration) -> End {
        match timeout(duration, self.jobs.next()).await {
            Ok(job) => self.take(job),
            Err(_) => End::ConnectAgain,
        }
    }

    fn take(&mut self, job: Option<Job>) -> End {
        let Some(job) = job else { return End::Stopped };
        self.state.set(false, "connecting");
        self.job = job;
        End::ConnectAgain
    }

    fn report(&mut self, cause: String) {
        let message = format!("no connection to {}: {cause}", self.job.settings.broker);
        if self.failure.replace(message.clone()).as_ref() != Some(&message) {
            warn!(output = "mqtt", state = "down", "{message}");
        }
        self.state.set(false, "not connected");
        self.state.note_error(message, clock::now());
    }
}

fn deliver(publisher: &RefCell<Publisher>, message: &Message, state: &OutputState) {
    // Home Assistant asks for a random delay, so that not all its devices speak at once.
    let repeat_at = clock::now() + millis(fastrand::u64(500..2500));
    if let Err(trouble) = publisher.borrow_mut().take(message, repeat_at) {
        warn!(output = "mqtt", "{trouble}");
        state.note_error(trouble.to_string(), clock::now());
    }
}

/// Returns if the broker has stalled. The crate would not notice, since it sends no ping while there is traffic.
async fn publish_while_confirmed(client: &AsyncClient, publisher: &RefCell<Publisher>) {
    let subscriptions = publisher.borrow().subscriptions();
    for topic in subscriptions {
        if timeout(TIME_TO_CONFIRM, client.subscribe(topic, QoS::AtMostOnce)).await.is_err() {
            return;
        }
    }
    loop {
        let batch: Vec<Message> =
            std::iter::from_fn(|| publisher.borrow_mut().next(clock::now())).take(BATCH).collect();
        if batch.is_empty() {
            tokio::time::sleep(LOOK_FOR_NEWS_EVERY).await;
        } else if timeout(TIME_TO_CONFIRM, publish(client, batch)).await.is_err() {
            return;
        }
    }
}

/// Waits until the broker has confirmed them. If the connection fails, its driver says why.
async fn publish(client: &AsyncClient, messages: Vec<Message>) {
    let mut notices = Vec::new();
    for Message { topic, payload, is_retained } in messages {
        notices
            .extend(client.publish_tracked(topic, payload, PublishOptions::at_least_once().retain(is_retained)).await);
    }
    for notice in notices {
        let _ = notice.wait_async().await;
    }
}

async fn leave(client: &AsyncClient, last_words: Vec<Message>) {
    publish(client, last_words).await;
    let _ = client.disconnect().await;
}
