//! Gaps in plain words.

use payerd_cql::analysis::{Cause, Coded, Codes, Comparator, Filter, Finding, Found, Reason, Requirement, Test};
use payerd_fhir::{DateTime, Precision};

use super::{Gap, GapStatus};

/// How many things a sentence lists before it counts the rest.
const MOST_LISTED: usize = 5;
const MOST_CLAUSES: usize = 3;

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

impl Gap {
    /// One sentence that gives the status, and the reason if the gap is open.
    pub fn sentence(&self) -> String {
        let lead = match self.status {
            GapStatus::Closed => return "Closed: nothing more is owed.".to_owned(),
            GapStatus::NotApplicable => {
                return "Not applicable: the patient is outside the initial population.".to_owned();
            }
            GapStatus::Open => "Open".to_owned(),
            GapStatus::Prospective => {
                format!("Due by {}", self.due.map_or_else(|| "the end of the period".to_owned(), day))
            }
        };
        let episodes = distinct(self.episodes().map(str::to_owned));
        let episodes = if episodes.is_empty() { String::new() } else { format!(" for {}", listed(episodes, "and")) };
        let mut clauses = distinct(self.openings.iter().flat_map(|opening| match &opening.reason {
            Some(reason) => clauses(&beside(reason, opening.episode.as_deref())),
            None if opening.is_harm => vec!["the record meets criteria that the measure counts against it".to_owned()],
            None => vec!["the record does not meet the numerator's criteria".to_owned()],
        }));
        let more = clauses.len().saturating_sub(MOST_CLAUSES);
        clauses.truncate(MOST_CLAUSES);
        clauses.extend((more > 0).then(|| format!("for {more} more {}", if more == 1 { "reason" } else { "reasons" })));
        if clauses.is_empty() {
            format!("{lead}.")
        } else {
            format!("{lead}{episodes}, because {}.", clauses.join("; and "))
        }
    }

    /// What would close it, in brief. Empty if it was opened by something that happened.
    pub fn remedy(&self) -> String {
        distinct(self.openings.iter().filter_map(|it| remedy(it.reason.as_ref()?, false))).join("; and ")
    }
}

/// A finding as a sentence of its own.
pub(super) fn note(finding: &Finding) -> String {
    let sought = if finding.is_met { String::new() } else { format!(" Wanted: {}.", wanted(finding)) };
    format!("Because {}.{sought}", clause(finding))
}

/// The sentence has named the episode already.
fn beside(reason: &Reason, episode: Option<&str>) -> Reason {
    let is_news = |it: &&Finding| !it.is_met || it.resource.as_deref() != episode;
    let Reason::All(parts) = reason else { return reason.clone() };
    Reason::all(parts.iter().filter(|it| it.findings().iter().any(is_news)).cloned()).unwrap_or_else(|| reason.clone())
}

fn clauses(reason: &Reason) -> Vec<String> {
    match reason {
        Reason::One(finding) => vec![clause(finding)],
        Reason::All(parts) => parts.iter().flat_map(clauses).collect(),
        Reason::Any(parts) => {
            let misses =
                |it: &&Reason| it.findings().iter().filter(|it| it.resource.is_some()).map(|it| it.details.len()).min();
            if let Some(nearest) = parts.iter().filter(|it| misses(it).is_some()).min_by_key(misses) {
                return clauses(nearest);
            }
            let firsts: Vec<_> = parts.iter().filter_map(|it| it.findings().first().copied()).collect();
            let spans = distinct(firsts.iter().map(|it| when(&it.requirement)));
            let span = if let [shared] = &spans[..] { shared } else { " within the dates allowed" };
            vec![format!("there is no {}{span}", listed(distinct(firsts.iter().map(|it| name(&it.requirement))), "or"))]
        }
    }
}

fn clause(finding: &Finding) -> String {
    let (name, when) = (name(&finding.requirement), when(&finding.requirement));
    let dated = finding.date.map(|it| format!(" of {}", day(it))).unwrap_or_default();
    let telling = finding.details.iter().find(|it| !finding.is_met || it.cause == Cause::ValueInRange);
    if let (None, Some(resource), None) = (telling, &finding.resource, finding.requirement.main_codes()) {
        return format!("of {resource}");
    }
    let Some(detail) = telling else { return format!("of the {name}{dated}") };
    let path = detail.path.as_deref().unwrap_or_default();
    let filters = || finding.requirement.filters.iter().filter(|it| it.path == path);
    match (detail.cause, &detail.found) {
        (Cause::NotFound, _) => format!("there is no {name}{when}"),
        (Cause::CountOutOfRange, _) if finding.count >= finding.wanted => {
            format!(
                "{name} is recorded {}{when}, but fewer than {} of those count",
                times(finding.count),
                finding.wanted
            )
        }
        (Cause::CountOutOfRange, _) => {
            format!("{name} is recorded {}{when}, not {}", times(finding.count), times(finding.wanted))
        }
        (Cause::DateOutOfRange, Some(Found::Date(date))) => {
            let from = filters().find_map(|it| if let Test::Dates { from, .. } = it.test { from } else { None });
            let is_old = from.is_some_and(|from| date.compare(from, Precision::Day).is_some_and(|it| it.is_lt()));
            let allowed = if when.is_empty() { String::new() } else { format!(" ({})", when.trim_start()) };
            format!(
                "the {}{name} was on {}, outside the dates allowed{allowed}",
                if is_old { "last " } else { "" },
                day(*date)
            )
        }
        (Cause::ValueInRange | Cause::ValueOutOfRange, Some(Found::Text(value))) => {
            let (subject, limits) =
                (filters().find_map(item).unwrap_or("value"), Vec::from_iter(filters().filter_map(limit)));
            let not = if detail.cause == Cause::ValueInRange { "" } else { "not " };
            format!("the {subject} in the {name}{dated} is {value}, which is {not}{}", limits.join(" and "))
        }
        (_, Some(Found::Text(value))) => format!("the {name}{dated} has the {path} \"{value}\", which does not count"),
        (_, Some(Found::Date(_))) => format!("the {name}{dated} falls at a time that does not count"),
        _ if path.is_empty() => format!("the {name}{dated} is not the one that counts"),
        _ => format!("the {name}{dated} has no {path} that counts"),
    }
}

fn remedy(reason: &Reason, is_nested: bool) -> Option<String> {
    let (parts, word) = match reason {
        Reason::One(finding) => return (!finding.is_met).then(|| wanted(finding)),
        Reason::All(parts) => (parts, "; and "),
        Reason::Any(parts) => (parts, "; or "),
    };
    let parts = distinct(parts.iter().filter_map(|it| remedy(it, true)));
    let joined = Some(parts.join(word)).filter(|it| !it.is_empty())?;
    Some(if is_nested && parts.len() > 1 { format!("({joined})") } else { joined })
}

fn wanted(finding: &Finding) -> String {
    let requirement = &finding.requirement;
    let limits =
        requirement.filters.iter().filter_map(|it| Some(format!(", {} {}", item(it).unwrap_or(&it.path), limit(it)?)));
    let count = if finding.wanted > 1 { format!(", {}", times(finding.wanted)) } else { String::new() };
    format!("{} ({}){}{}{count}", name(requirement), requirement.of, when(requirement), String::from_iter(limits))
}

/// The value set's or code's own name, or else the profile's or the type's.
fn name(requirement: &Requirement) -> String {
    let of_profile = || {
        let id = requirement.profile.as_deref()?.rsplit('/').next()?;
        Some(id.trim_start_matches("us-core-").trim_start_matches("qicore-").replace('-', " "))
    };
    match requirement.main_codes().map(|it| it.1) {
        Some(Codes::ValueSet { url, name }) => format!("\"{}\"", name.as_ref().unwrap_or(url)),
        Some(Codes::Listed(codes)) => match &codes[0] {
            Coded { display: Some(display), .. } => format!("\"{display}\""),
            Coded { code, .. } => {
                of_profile().map_or_else(|| format!("{} coded {code}", requirement.of), |it| it + " record")
            }
        },
        None => requirement.of.to_string(),
    }
}

/// With a space before it, unless it is empty.
fn when(requirement: &Requirement) -> String {
    let span = requirement.filters.iter().find_map(|it| match it.test {
        Test::Dates { from, to, .. } => Some((from.map(day), to.map(day))),
        _ => None,
    });
    match span.unwrap_or_default() {
        (Some(from), Some(to)) if from == to => format!(" on {from}"),
        (Some(from), Some(to)) => format!(" from {from} to {to}"),
        (Some(from), None) => format!(" on or after {from}"),
        (None, Some(to)) => format!(" by {to}"),
        (None, None) => String::new(),
    }
}

fn item(filter: &Filter) -> Option<&str> {
    let Test::Amount { of: Some(code), .. } = &filter.test else { return None };
    code.display.as_deref()
}

fn limit(filter: &Filter) -> Option<String> {
    let Test::Amount { comparator, value, unit, .. } = &filter.test else { return None };
    let word = match comparator {
        Comparator::Less => "below",
        Comparator::AtMost => "at most",
        Comparator::Equal => "exactly",
        Comparator::AtLeast => "at least",
        Comparator::Greater => "above",
    };
    Some(format!("{word} {} {}", value.normalize(), unit.as_deref().unwrap_or_default()).trim_end().to_owned())
}

fn day(moment: DateTime) -> String {
    let [day, month, year] = [Precision::Day, Precision::Month, Precision::Year].map(|it| moment.get(it));
    let month = month.and_then(|it| MONTHS.get(it as usize - 1)).map(|it| (*it).to_owned());
    Vec::from_iter([day.map(|it| it.to_string()), month, year.map(|it| it.to_string())].into_iter().flatten()).join(" ")
}

fn times(count: usize) -> String {
    match count {
        1 => "once".to_owned(),
        2 => "twice".to_owned(),
        _ => format!("{count} times"),
    }
}

fn listed(mut items: Vec<String>, word: &str) -> String {
    if items.len() > MOST_LISTED {
        let others = items.drain(MOST_LISTED - 1..).count();
        items.push(format!("{others} others"));
    }
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} {word} {last}", items.join(", ")) }
}

fn distinct(texts: impl Iterator<Item = String>) -> Vec<String> {
    let mut seen = std::collections::BTreeSet::new();
    texts.filter(|it| seen.insert(it.clone())).collect()
}
