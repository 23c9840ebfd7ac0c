// Someone who uses the console by keyboard alone, and looks each page over.
import assert from "node:assert/strict";
import { join } from "node:path";
import { URL } from "node:url";
import axe from "axe-core";

const WIDTHS = [400, 1400];
const CONTROLS = "a[href], button, summary, select, textarea, input:not([type=hidden])";

export class Visitor {
  /** The path of each page that has been looked over. @type {Set<string>} */
  static seen = new Set();

  /**
   * @param {import("puppeteer-core").Page} page
   * @param {string} origin
   * @param {string | undefined} pictures The folder for screenshots, if they are wanted.
   */
  constructor(page, origin, pictures) {
    this.page = page;
    this.origin = origin;
    this.pictures = pictures;
    /** @type {string[]} */
    this.errors = [];
    page.on("console", (message) => message.type() === "error" && this.errors.push(message.text()));
    page.on("pageerror", (error) => this.errors.push(String(error)));
    page.on("dialog", (dialog) => (this.errors.push("a script opened a dialog"), dialog.dismiss()));
  }

  /** @param {string} path Within the console. */
  async open(path) {
    await this.page.bringToFront();
    return (await this.page.goto(`${this.origin}/console/${path}`))?.status();
  }

  /** Presses Tab until the link, button or field that starts with these words has the focus. @param {string} words */
  async reach(words) {
    await this.page.bringToFront();
    const name = () => {
      const field = /** @type {HTMLInputElement} */ (document.activeElement);
      return field === document.body || field.id === "content" ? "" : (field.labels?.[0] ?? field).textContent?.trim();
    };
    for (let presses = 0; presses < 300; presses++) {
      if ((await this.page.evaluate(name))?.startsWith(words)) return;
      await this.page.keyboard.press("Tab");
    }
    assert.fail(`the keyboard does not reach "${words}" on ${this.page.url()}:\n${await this.text()}`);
  }

  /** @param {string} words */
  async follow(words) {
    await this.reach(words);
    await Promise.all([this.page.waitForNavigation(), this.page.keyboard.press("Enter")]);
  }

  /** In a list of choices, typing picks one. @param {string} label @param {string} text */
  async type(label, text) {
    await this.reach(label);
    await this.page.keyboard.type(text);
  }

  /** Tabs to a group of radio buttons, and moves down it. @param {string} first @param {number} steps */
  async choose(first, steps) {
    await this.reach(first);
    await this.page.keyboard.press("Space");
    for (let step = 0; step < steps; step++) await this.page.keyboard.press("ArrowDown");
  }

  /** @param {string} label @param {string} file */
  async attach(label, file) {
    await this.reach(label);
    // The dialog that a key would open is the system's, so the file is handed to the field that has the focus.
    const field = await this.page.$("input:focus");
    assert.ok(field, `"${label}" is not a field`);
    await field.uploadFile(file);
  }

  text() {
    return this.page.$eval("main", (main) => main.innerText);
  }

  /** Waits until the page says each of these. @param {string[]} all */
  async sees(...all) {
    let text = "";
    for (let tries = 0; tries < 300; tries++) {
      text = await this.text().catch(() => "");
      if (all.every((words) => text.includes(words))) return;
      await new Promise((resolve) => setTimeout(resolve, 200));
    }
    assert.fail(`${this.page.url()} does not say ${all.filter((words) => !text.includes(words))}:\n${text}`);
  }

  /** The browser logs the status of a page that refuses something. @param {number} status */
  wasRefused(status) {
    const at = this.errors.findIndex((error) => error.includes(`status of ${status}`));
    assert.ok(at >= 0, `${this.page.url()} was not refused with ${status}`);
    this.errors.splice(at, 1);
  }

  /** Checks accessibility, width, the keyboard's reach and the browser's log. @param {string} name */
  async lookOver(name) {
    const { page } = this;
    await page.bringToFront();
    await page.evaluate(axe.source);
    for (const width of WIDTHS) {
      await page.setViewport({ width, height: 900 });
      const { violations } = /** @type {axe.AxeResults} */ (await page.evaluate("axe.run()"));
      const found = violations.map((it) => `${it.id} (${it.impact}): ${it.nodes[0]?.html}`);
      assert.deepEqual(found, [], `${name} at ${width} pixels`);
      assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= window.innerWidth), `${name} is wider than ${width} pixels`);
      if (this.pictures) await page.screenshot({ path: `${join(this.pictures, name)}-${width}.png`, fullPage: true });
    }
    const unreachable = await page.$$eval(CONTROLS, (all) =>
      all.filter((it) => it.checkVisibility() && /** @type {HTMLElement} */ (it).tabIndex < 0).map((it) => it.outerHTML),
    );
    assert.deepEqual([...unreachable, ...this.errors], [], name);
    Visitor.seen.add(new URL(page.url()).pathname.replace(/\/$/, ""));
  }
}
