// Every page works without this. It hides the fields that a choice does not need, and keeps a live page current.
"use strict";

/** @param {HTMLFormElement} form */
function showFields(form) {
  const chosen = String(new FormData(form).get("action"));
  for (const field of form.querySelectorAll("[data-when]")) {
    field.toggleAttribute("hidden", !(field.getAttribute("data-when") ?? "").split(" ").includes(chosen));
  }
}

/** @param {string} shown The content as it was last sent. */
async function follow(shown) {
  await new Promise((resolve) => setTimeout(resolve, 1000));
  const answer = await fetch(location.href, { redirect: "manual" }).catch(() => null);
  // A job that has ended leads to its result, and a session that has ended to the sign-in.
  if (answer?.type === "opaqueredirect") return location.reload();
  const text = answer?.ok ? await answer.text() : "";
  const fresh = new DOMParser().parseFromString(text, "text/html").querySelector("main");
  const content = fresh?.innerHTML ?? shown;
  if (fresh && content !== shown) document.querySelector("main")?.replaceChildren(...fresh.childNodes);
  if (!fresh || fresh.hasAttribute("data-live")) follow(content);
}

for (const form of document.forms) {
  form.addEventListener("change", () => showFields(form));
  showFields(form);
}
const live = document.querySelector("main[data-live]");
if (live) follow(live.innerHTML);
