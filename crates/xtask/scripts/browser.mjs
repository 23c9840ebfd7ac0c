// Goes through the console in headless Chromium. Arguments: the binary, the repository, and a folder for screenshots.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { argv, env, getuid } from "node:process";
import { after, test } from "node:test";
import puppeteer from "puppeteer-core";
import { demo, provider } from "./browser-servers.mjs";
import { Visitor } from "./browser-visitor.mjs";

const [binary, repository, pictures] = argv.slice(2);
const folder = mkdtempSync(join(tmpdir(), "payerd-browser-"));
const signIn = await provider();
const access = `[access.openid]\nissuer = "${signIn.issuer}"\n[access.console]\nclient_id = "console"`;
const [open, guarded] = await Promise.all([demo(binary, []), demo(binary, ["--config", file("payerd.toml", access)])]);
// Chromium's sandbox does not start for root.
const browser = await puppeteer.launch({ executablePath: env.CHROMIUM ?? "/usr/bin/chromium", args: getuid?.() === 0 ? ["--no-sandbox"] : [] });
after(async () => {
  await browser.close();
  [open, guarded, signIn].forEach((it) => it.stop());
  rmSync(folder, { recursive: true });
});

/** @param {string} name @param {string} content */
function file(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

/** @param {string} path */
function example(path) {
  return readFileSync(join(repository, "examples", path), "utf8");
}

/** Someone with cookies of their own. */
async function visitor(origin = open.origin) {
  return new Visitor(await (await browser.createBrowserContext()).newPage(), origin, pictures);
}

/** @param {string} method @param {string} path @param {string} body */
async function send(method, path, body) {
  const answer = await fetch(open.origin + path, { method, body, headers: { "content-type": "application/json" } });
  assert.ok(answer.ok, await answer.clone().text());
  return answer;
}

test("an order goes to its reviewed decision", async () => {
  const [ehr, nurse, other] = [await visitor(), await visitor(), await visitor()];
  await nurse.open("review");
  await nurse.sees("No request waits");
  await ehr.open("try");
  await ehr.type("What is ordered", "Power mob");
  await ehr.type("Diagnosis", "knee");
  await ehr.follow("Sign the order");
  ehr.wasRefused(400);
  await ehr.sees("not an ICD-10-CM code");
  await ehr.lookOver("try-error");
  await ehr.open("try");
  await ehr.lookOver("try");
  await ehr.type("What is ordered", "Power mob");
  await ehr.follow("Sign the order");
  await ehr.sees("Covered", "$100.00", "Valley Medical Supply", "A policy applies", "manual wheelchair");
  await ehr.lookOver("try-answer");
  await ehr.choose("Leave open", 2);
  await ehr.follow("Submit the request");
  await ehr.sees("Needs a reviewer");
  await ehr.lookOver("try-pended");

  const id = ehr.page.url().split("/").pop() ?? "";
  const content = { contentType: "text/html", title: "Examination note", data: "PHNjcmlwdD5hbGVydCgxKTwvc2NyaXB0Pg==" };
  const document = { resourceType: "DocumentReference", status: "current", content: [{ attachment: content }] };
  const numbers = Object.entries({ TrackingId: id, MemberId: "DHP100001", OrganizationId: "9990000017" });
  const parameter = [
    ...numbers.map(([name, value]) => ({ name, valueIdentifier: { value } })),
    { name: "AttachTo", valueCode: "preauthorization" },
    { name: "Attachment", part: [{ name: "Content", resource: document }] },
  ];
  await send("POST", "/fhir/$submit-attachment", JSON.stringify({ resourceType: "Parameters", parameter }));
  await send("POST", "/fhir/Claim/$submit", example("requests/submit.json"));

  await nurse.open("review");
  await nurse.lookOver("review");
  await nurse.follow(id);
  await nurse.sees("Rosa Delgado", "Summit Mobility", "Not met", "Unknown", "Examination note", "neurological condition");
  await nurse.lookOver("request");
  await other.open(`review/${id}`);
  await nurse.choose("Approve", 2);
  await nurse.type("Note to the provider", "A walker will do.");
  await nurse.follow("Record the decision");
  nurse.wasRefused(400);
  await nurse.sees("Choose a reason.");
  await nurse.lookOver("request-error");
  await nurse.type("Reason for the denial", "Not med");
  await nurse.follow("Record the decision");
  await nurse.sees("Denied", "A walker will do.");
  await nurse.lookOver("request-decided");

  await other.choose("Approve", 0);
  await other.follow("Record the decision");
  other.wasRefused(409);
  await other.sees("changed while you were looking", "Denied");
  await ehr.page.bringToFront();
  await ehr.sees("Denied", "A walker will do.");
  await ehr.lookOver("try-decided");

  await nurse.open("metrics");
  await nurse.follow("Work them out");
  await nurse.sees("Median hours to a decision");
  await nurse.lookOver("metrics");
});

test("a gap leads to its reason", async () => {
  const analyst = await visitor();
  await analyst.open("quality?year=2025");
  await analyst.lookOver("quality-empty");
  await analyst.follow("Work out all measures");
  await analyst.sees("66.7%");
  await analyst.lookOver("quality");
  await analyst.follow("Bowel");
  await analyst.sees("1 open gap");
  await analyst.lookOver("measure");
  await analyst.follow("Walter Okafor");
  await analyst.sees("3 May 2011", "Is Screened");
  assert.ok(await analyst.page.$("pre .false"));
  assert.doesNotMatch(await analyst.text(), /define "Patient"/);
  await analyst.lookOver("reason");

  const lacking = { ...JSON.parse(example("demo/quality/measure.json")).entry.find((/** @type {any} */ it) => it.resource.resourceType === "Measure").resource };
  Object.assign(lacking, { id: "new", url: "urn:new", name: "New", title: "Eye examination", library: ["urn:eye-logic"] });
  await analyst.open("quality");
  await analyst.attach("Measure package", file("measure.json", JSON.stringify(lacking)));
  await analyst.follow("Upload");
  await analyst.sees("It cannot run yet", "urn:eye-logic");
  await analyst.lookOver("measure-upload");
  await send("DELETE", "/fhir/Measure/new", "");
});

test("a price is found, with its providers and its alternatives", async () => {
  const agent = await visitor();
  await agent.open("prices");
  await agent.type("Name or member number", "delg");
  await agent.follow("Find");
  await agent.lookOver("prices-pick");
  await agent.follow("Rosa Delgado");
  await agent.type("Care, condition or code", "knee replacement");
  await agent.type("Near ZIP code", "55401");
  await agent.follow("Search");
  await agent.sees("Needs an add-in", "$4,300.00 to $7,500.00", "Knee arthroscopy");
  await agent.lookOver("prices");
  await agent.follow("Riverbend");
  await agent.sees("Planned knee replacement", "median");
  await agent.lookOver("provider");

  await send("POST", "/fhir/Claim/$adjudicate", example("requests/claim.json").replace("member-2", "member-1").replace("coverage-2", "coverage-1"));
  await agent.open("members/member-1");
  await agent.sees("DEMO-CHOICE", "Denied", "$680.00", "CMS-HCC", "Other equipment");
  await agent.lookOver("member");
  await agent.page.focus("a[href*=determinations]");
  await agent.follow("");
  await agent.sees("cost rank 75", "InsurancePlan/demo-plan");
  await agent.lookOver("determination");
});

test("a sheet of policies is checked, tried on recent requests and published", async () => {
  const [owner, sheet] = [await visitor(), example("demo/policies.csv")];
  await owner.open("policies");
  await owner.lookOver("policies");
  await owner.attach("Sheet of policies", file("wrong.csv", sheet.replace("6 months", "a while")));
  await owner.follow("Check the sheet");
  await owner.sees("1 error", "Row 4");
  await owner.lookOver("policies-errors");
  await owner.attach("Sheet of policies", file("next.csv", sheet.replace("K0820-K0829", "K0820-K0822")));
  await owner.follow("Check the sheet");
  await owner.sees("Removed", "K0823", "No authorization needed");
  await owner.lookOver("policies-changes");
  await owner.follow("Publish these policies");
  await owner.sees("Published on");
  assert.match(await (await send("POST", "/cds-services/order-sign", example("requests/order-sign.json"))).text(), /"no-auth"/);
});

test("a contract has a scorecard, and a job says why it failed", async () => {
  const analyst = await visitor();
  await analyst.open("contracts");
  await analyst.lookOver("contracts");
  await analyst.follow("Shared savings");
  await analyst.attach("Sheet of inputs", file("wrong.csv", "name,value\nrevenue,plenty"));
  await analyst.follow("Work out the scorecard");
  await analyst.sees("Failed", "row 2");
  await analyst.lookOver("job");
  await analyst.follow("Go back");
  await analyst.attach("Sheet of inputs", join(repository, "examples/demo/contract/inputs.csv"));
  await analyst.follow("Work out the scorecard");
  // The demo earns $1,782.50, less half of the $680 claim that was paid above.
  await analyst.sees("$1,442.50", "3 of 5 stars");
  await analyst.lookOver("scorecard");
  await analyst.open("jobs");
  await analyst.lookOver("jobs");
  await analyst.open("");
  await analyst.sees("66.7%", "Rosa Delgado");
  await analyst.lookOver("home");
});

test("a member named <script> stays text", async () => {
  const [staff, name] = [await visitor(), "<script>alert(1)</script>"];
  const patient = await (await fetch(`${open.origin}/fhir/Patient/member-1`)).json();
  await send("PUT", "/fhir/Patient/member-1", JSON.stringify({ ...patient, name: [{ family: name, given: ['"><img src=x>'] }] }));
  for (const path of ["", "review", "members/member-1", "prices?member=member-1", "quality/bowel-screening/members/member-1", "members"]) {
    await staff.open(path);
    await staff.sees(name);
    assert.equal(await staff.page.$("main script, main img"), null, path);
  }
  await staff.lookOver("members");
});

test("each role is refused what is not its own", async () => {
  const pages = ["review", "metrics", "quality", "prices", "members", "policies", "contracts", "jobs", "try"];
  const own = {
    reviewer: "review metrics members",
    analyst: "metrics quality members contracts",
    service: "prices members",
    administrator: "policies jobs try",
  };
  for (const [role, allowed] of Object.entries(own)) {
    signIn.user = { sub: role, name: `The ${role}`, roles: [role] };
    const staff = await visitor(guarded.origin);
    assert.equal(await staff.open(""), 200);
    assert.equal(await staff.page.$$eval("nav a", (all) => all.map((it) => it.getAttribute("href")?.slice(2)).join(" ").trim()), allowed);
    await staff.lookOver(`home-${role}`);
    for (const path of pages) {
      const isOwn = allowed.split(" ").includes(path);
      assert.equal(await staff.open(path), isOwn ? 200 : 403, `${role} on ${path}`);
      if (!isOwn) staff.wasRefused(403);
    }
    if (role === "reviewer") await staff.lookOver("refused");
    await staff.follow("Sign out");
    await staff.sees("You have signed out");
    if (role === "reviewer") await staff.lookOver("signed-out");
  }
});

test("every page has been looked over", () => {
  const routes = execFileSync(binary, ["routes"], { encoding: "utf8" }).split("\n").map((line) => line.split("\t"));
  const isPage = (/** @type {string} */ path) => path.startsWith("/console") && !/assets|attachments|outreach|metrics\/|sign-in|signed-in/.test(path);
  const pages = routes.filter(([method, path]) => method === "GET" && isPage(path)).map(([, path]) => path);
  const isSeen = (/** @type {string} */ path) => [...Visitor.seen].some((it) => new RegExp(`^${path.replace(/{\w+}/g, "[^/]+")}$`).test(it));
  assert.deepEqual(pages.filter((path) => !isSeen(path)), []);
  assert.ok(pages.length > 15);
});
