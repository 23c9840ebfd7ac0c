//! What a Subscription asks for.

use jiff::Timestamp;
use payerd_fhir::{Fault, Node};
use url::Url;

use crate::slips::{Slips, refuse_misreadings};
use crate::{Context, Version};

pub const TOPIC: &str = "http://hl7.org/fhir/us/davinci-pas/SubscriptionTopic/PASSubscriptionTopic";
const FILTER: &str = "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-filter-criteria";
const CONTENT: &str = "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-payload-content";
/// The guide's spelling, the topic's, and that of 2.0.1.
const FILTER_NAMES: [&str; 3] = ["org-identifier", "orgIdentifier", "identifier"];
/// These belong to the call, and not to its subscriber.
const RESERVED_HEADERS: [&str; 5] = ["host", "content-length", "content-type", "transfer-encoding", "connection"];

pub(crate) struct Terms<'a> {
    pub endpoint: Url,
    pub headers: Vec<(String, String)>,
    pub is_full: bool,
    /// With none, all of the sender's requests.
    organizations: Vec<&'a str>,
    unknown_filters: Vec<&'a str>,
    end: Option<Timestamp>,
}

impl<'a> Terms<'a> {
    pub fn check(subscription: Node<'a>, context: Context<'_>) -> Result<Self, Fault> {
        refuse_misreadings(context.validator, [subscription])?;
        let terms = Self::read(subscription)?;
        if !terms.is_full && context.version > Version::V2_0 {
            let message =
                format!("PAS {} allows only full-resource; id-only is served under /v2.0", context.version.release());
            return Err(Fault::unprocessable(message).at("Subscription.channel.payload"));
        }
        // Such a filter cannot widen what is heard beyond the sender's own requests.
        let mut slips = Slips::default();
        for filter in &terms.unknown_filters {
            slips.add("Subscription.criteria", format!("the topic has no filter \"{filter:.64}\""));
        }
        if terms.has_ended(context.now) {
            slips.add("Subscription.end", "the end has passed");
        }
        slips.settle(context).map(|_| terms)
    }

    pub fn read(subscription: Node<'a>) -> Result<Self, Fault> {
        let refused = |path: &str, message: &str| Fault::unprocessable(message).at(&format!("Subscription.{path}"));
        let text = |path: &str| subscription.at(path).map_or("", Node::text);
        let (topic, query) = text("criteria").split_once('?').unwrap_or((text("criteria"), ""));
        if topic.split('|').next() != Some(TOPIC) {
            return Err(refused("criteria", &format!("the only topic is {TOPIC}")));
        }
        if text("channel.type") != "rest-hook" {
            return Err(refused("channel.type", "the only channel is rest-hook"));
        }
        if text("channel.payload").contains("xml") {
            return Err(refused("channel.payload", "notifications are sent only as JSON"));
        }
        let content =
            subscription.at("channel._payload").and_then(|it| it.extensions(CONTENT).next()?.str("valueCode"));
        if !matches!(content, None | Some("full-resource" | "id-only")) {
            return Err(refused("channel.payload", "the content must be full-resource or id-only"));
        }
        let filters =
            subscription.list("_criteria").flat_map(|it| it.extensions(FILTER)).filter_map(|it| it.str("valueString"));
        let (mut organizations, mut unknown_filters) = (Vec::new(), Vec::new());
        for filter in filters.chain([query]).flat_map(|it| it.split('&')).filter(|it| !it.is_empty()) {
            let (name, values) = filter.split_once('=').unwrap_or((filter, ""));
            if name.rsplit(['?', '.']).next().is_some_and(|it| FILTER_NAMES.contains(&it)) {
                organizations.extend(values.split(',').filter_map(|it| it.rsplit('|').next()).map(str::trim));
            } else {
                unknown_filters.push(name);
            }
        }
        let headers = subscription.list("channel").flat_map(|it| it.list("header")).map(|it| header(it.text()));
        let headers: Option<_> = headers.collect();
        Ok(Self {
            endpoint: Url::parse(text("channel.endpoint"))
                .map_err(|_| refused("channel.endpoint", "this must be a URL"))?,
            headers: headers
                .ok_or_else(|| refused("channel.header", "each must be \"Name: value\", and not one that HTTP sets"))?,
            is_full: content != Some("id-only"),
            organizations,
            unknown_filters,
            end: text("end").parse().ok(),
        })
    }

    pub fn has_ended(&self, now: Timestamp) -> bool {
        self.end.is_some_and(|it| it < now)
    }

    pub fn is_for(&self, organizations: &[String]) -> bool {
        self.organizations.is_empty() || organizations.iter().any(|it| self.organizations.contains(&it.as_str()))
    }
}

fn header(line: &str) -> Option<(String, String)> {
    let (name, value) = line.split_once(':').map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim()))?;
    let is_name = !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it));
    let is_value = value.bytes().all(|it| it.is_ascii_graphic() || it == b' ');
    (is_name && is_value && !RESERVED_HEADERS.contains(&name.as_str())).then(|| (name, value.to_owned()))
}
