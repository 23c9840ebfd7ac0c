//! The searches that no index serves: words anywhere in a resource, and distance.

use payerd_fhir::{Kind, Node};

use super::key::folded;

#[derive(Debug, Clone)]
pub enum Special {
    /// `_text`: each word is in the narrative.
    Narrative(Vec<String>),
    /// `_content`: each word is in some value.
    Content(Vec<String>),
    /// A Location's `near`, in degrees.
    Near { latitude: f64, longitude: f64, kilometres: f64 },
}

const EARTH_RADIUS_KILOMETRES: f64 = 6_371.0;

impl Special {
    pub fn narrative(text: &str) -> Self {
        Self::Narrative(words(text))
    }

    pub fn content(text: &str) -> Self {
        Self::Content(words(text))
    }

    pub(super) fn accepts(&self, resource: Node<'_>) -> bool {
        let has_all = |words: &[String], holder: Option<Node<'_>>| {
            let mut text = String::new();
            holder.into_iter().for_each(|it| gather(it, &mut text));
            let text = folded(&text);
            words.iter().all(|it| text.contains(it))
        };
        match self {
            Self::Narrative(words) => has_all(words, resource.at("text.div")),
            Self::Content(words) => has_all(words, Some(resource)),
            Self::Near { latitude, longitude, kilometres } => {
                let degrees = |path| resource.at(path)?.as_number()?.parse().ok();
                let position = degrees("position.latitude").zip(degrees("position.longitude"));
                position.is_some_and(|it| distance(it, (*latitude, *longitude)) <= *kilometres)
            }
        }
    }
}

fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(folded).collect()
}

/// Every value, and of a narrative only what a reader sees.
fn gather(node: Node<'_>, text: &mut String) {
    match node.kind() {
        Kind::Object => node.values().for_each(|it| gather(it, text)),
        Kind::Array => node.items().for_each(|it| gather(it, text)),
        _ if node.name() == "div" => {
            text.extend(node.text().split('<').filter_map(|it| it.split_once('>')).flat_map(|it| [it.1, " "]))
        }
        _ => text.extend([node.text(), " "]),
    }
}

/// The haversine formula.
fn distance(from: (f64, f64), to: (f64, f64)) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let sum = haversine(to.0 - from.0) + from.0.to_radians().cos() * to.0.to_radians().cos() * haversine(to.1 - from.1);
    2.0 * EARTH_RADIUS_KILOMETRES * sum.min(1.0).sqrt().asin()
}
