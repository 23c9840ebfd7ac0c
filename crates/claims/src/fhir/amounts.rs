//! The allowed amount of each item of a claim, or what has to stand for it, and the paid amount.

use payerd_fhir::{Coding, Node};
use payerd_sheet::DecimalMark;

use crate::Basis;

/// The second is Blue Button's.
const ALLOWED: &[&str] = &["eligible", "line_alowd_chrg_amt"];
const MEMBER_SHARES: [&str; 3] = ["copay", "coinsurance", "deductible"];

/// The cents of each item. None if the claim was adjudicated and nothing was allowed.
pub(super) fn of(claim: Node<'_>, items: &[Node<'_>]) -> Result<Option<Vec<(i64, Basis)>>, String> {
    let each = |of: &dyn Fn(Node<'_>) -> Result<Option<i64>, String>| {
        items.iter().map(|it| of(*it)).collect::<Result<Vec<_>, _>>()
    };
    let on = |amounts: Vec<Option<i64>>, basis: Basis| {
        Vec::from_iter(amounts.into_iter().map(|it| it.map_or((0, Basis::Nothing), |it| (it, basis))))
    };
    let whole = |names: &[&str]| category(claim.list("total").chain(claim.list("adjudication")), names);

    let billed = each(&billed)?;
    let (allowed, total) = (each(&|it| category(it.list("adjudication"), ALLOWED))?, whole(ALLOWED)?);
    let decided = if allowed.iter().flatten().any(|it| *it != 0) {
        on(allowed, Basis::Allowed)
    } else if let Some(total) = total {
        on(spread(total, &billed), Basis::ClaimTotal)
    } else if allowed.iter().any(Option::is_some) {
        return Ok(None);
    } else if items.iter().flat_map(|it| it.list("adjudication")).any(|it| !is_in(it, &["submitted"])) {
        on(each(&|it| shares(|names| category(it.list("adjudication"), names)))?, Basis::Shares)
    } else if let Some(total) = shares(whole)? {
        on(spread(total, &billed), Basis::Shares)
    } else {
        let (mut billed, total) =
            (billed, whole(&["submitted"])?.map_or_else(|| cents(claim.get("total")), |it| Ok(Some(it)))?);
        // What the total has beyond the items' amounts belongs to the first item that has none.
        let rest = total.map(|it| it - billed.iter().flatten().sum::<i64>()).filter(|it| *it > 0);
        billed.iter_mut().find(|it| it.is_none()).into_iter().for_each(|it| *it = rest);
        return Ok(Some(on(billed, Basis::Billed)));
    };
    Ok(decided.iter().any(|it| it.0 != 0).then_some(decided))
}

/// The cents that the plan paid for each item, under [`Basis::Nothing`] if the claim does not say. None if nothing
/// was allowed and nothing paid.
pub(super) fn paid(claim: Node<'_>, items: &[Node<'_>]) -> Result<Option<Vec<(i64, Basis)>>, String> {
    let own = items.iter().map(|it| benefit(|| it.list("adjudication"))).collect::<Result<Vec<_>, _>>()?;
    let (sum, is_itemised) = (own.iter().flatten().sum::<i64>(), own.iter().any(Option::is_some));
    let total = match benefit(|| claim.list("total").chain(claim.list("adjudication")))? {
        None if sum != 0 => Some(sum),
        None => cents(claim.at("payment.amount"))?.or(is_itemised.then_some(0)),
        total => total,
    };
    if total.unwrap_or(0) == 0 && of(claim, items)?.is_none() {
        return Ok(None);
    }
    let shares = match total {
        None => return Ok(Some(vec![(0, Basis::Nothing); items.len()])),
        Some(total) if total == sum => own,
        Some(total) if sum > 0 => spread(total, &own),
        Some(total) => spread(total, &items.iter().map(|it| billed(*it)).collect::<Result<Vec<_>, _>>()?),
    };
    Ok(Some(shares.into_iter().map(|it| (it.unwrap_or(0), Basis::Shares)).collect()))
}

/// R4's `benefit`, or else what CARIN or Blue Button say went to the provider and to the member.
fn benefit<'a, I: Iterator<Item = Node<'a>>>(adjudications: impl Fn() -> I) -> Result<Option<i64>, String> {
    let provider = category(adjudications(), &["paidtoprovider", "line_prvdr_pmt_amt"])?;
    let member = category(adjudications(), &["paidtopatient", "line_bene_pmt_amt"])?;
    Ok(category(adjudications(), &["benefit"])?.or(provider.into_iter().chain(member).reduce(|one, other| one + other)))
}

fn billed(item: Node<'_>) -> Result<Option<i64>, String> {
    let quantity = item.get("quantity").and_then(|it| it.get("value")?.text().parse::<f64>().ok()).unwrap_or(1.0);
    let by_unit = cents(item.get("unitPrice"))?.map(|it| (it as f64 * quantity).round().clamp(-1e11, 1e11) as i64);
    Ok(cents(item.get("net"))?.or(category(item.list("adjudication"), &["submitted"])?).or(by_unit))
}

/// What the plan pays and what the member does.
fn shares(amount: impl Fn(&[&str]) -> Result<Option<i64>, String>) -> Result<Option<i64>, String> {
    let Some(benefit) = amount(&["benefit"])? else { return Ok(None) };
    MEMBER_SHARES.iter().try_fold(benefit, |sum, it| Ok(sum + amount(&[it])?.unwrap_or(0))).map(Some)
}

/// In proportion to the billed amounts, or else evenly. The parts add up to the total.
fn spread(total: i64, billed: &[Option<i64>]) -> Vec<Option<i64>> {
    let is_billed = billed.iter().flatten().any(|it| *it > 0);
    let weights =
        Vec::from_iter(billed.iter().map(|it| i128::from(if is_billed { it.unwrap_or(0).max(0) } else { 1 })));
    let (all, mut so_far, mut given) = (weights.iter().sum::<i128>(), 0, 0);
    let part = |weight: &i128| {
        so_far += weight;
        let due = (i128::from(total) * so_far / all) as i64;
        Some(due - std::mem::replace(&mut given, due))
    };
    weights.iter().map(part).collect()
}

fn category<'a>(adjudications: impl Iterator<Item = Node<'a>>, names: &[&str]) -> Result<Option<i64>, String> {
    cents(adjudications.filter(|it| is_in(*it, names)).find_map(|it| it.get("amount")))
}

fn is_in(adjudication: Node<'_>, names: &[&str]) -> bool {
    let mut codings = adjudication.get("category").into_iter().flat_map(Coding::all);
    codings.any(|it| it.code.rsplit('/').next().is_some_and(|it| names.contains(&it)))
}

fn cents(money: Option<Node<'_>>) -> Result<Option<i64>, String> {
    let Some((money, value)) = money.and_then(|it| Some((it, it.get("value")?.text()))) else { return Ok(None) };
    if let Some(currency) = money.str("currency").filter(|it| !it.eq_ignore_ascii_case("USD")) {
        return Err(format!("an amount is in {currency:.10}, not in USD"));
    }
    DecimalMark::Point
        .cents(value)
        .map(Some)
        .ok_or_else(|| format!("\"{value:.40}\" is not an amount of up to a billion dollars"))
}
