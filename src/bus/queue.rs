//! The jobs of one bus in order of arrival, and the order that each connection is owed.

use super::ConnectionId;
use super::job::{Job, JobId};

/// Its size is bounded by the callers: so many connections, so many requests on each.
pub struct Queue<T> {
    jobs: Vec<Job<T>>,
    issued: u64,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self { jobs: Vec::new(), issued: 0 }
    }

    pub fn next_id(&mut self) -> JobId {
        self.issued += 1;
        JobId(self.issued)
    }

    pub fn push(&mut self, mut job: Job<T>) {
        job.behind = self.jobs.iter().any(|earlier| job.follows(earlier));
        self.jobs.push(job);
    }

    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Job<T>> {
        self.jobs.iter()
    }

    pub fn ids(&self, wanted: impl Fn(&Job<T>) -> bool) -> Vec<JobId> {
        self.jobs.iter().filter(|job| wanted(job)).map(|job| job.id).collect()
    }

    pub fn get(&self, id: JobId) -> Option<&Job<T>> {
        self.position(id).map(|at| &self.jobs[at])
    }

    pub fn get_mut(&mut self, id: JobId) -> Option<&mut Job<T>> {
        self.position(id).map(|at| &mut self.jobs[at])
    }

    pub fn remove(&mut self, id: JobId) -> Option<Job<T>> {
        self.position(id).map(|at| self.jobs.remove(at))
    }

    pub fn retain(&mut self, keep: impl Fn(&Job<T>) -> bool) {
        self.jobs.retain(keep);
    }

    /// Frees the connection's jobs that no longer have one to wait for, and returns them.
    pub fn promote(&mut self, connection: ConnectionId) -> Vec<JobId> {
        let own: Vec<usize> =
            (0..self.jobs.len()).filter(|&at| self.jobs[at].client.connection == connection).collect();
        let mut promoted = Vec::new();
        for (rank, &at) in own.iter().enumerate() {
            if self.jobs[at].behind && !own[..rank].iter().any(|&earlier| self.jobs[at].follows(&self.jobs[earlier])) {
                self.jobs[at].behind = false;
                promoted.push(self.jobs[at].id);
            }
        }
        promoted
    }

    fn position(&self, id: JobId) -> Option<usize> {
        self.jobs.binary_search_by_key(&id, |job| job.id).ok()
    }
}
