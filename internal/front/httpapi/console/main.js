// @ts-check
// Polls the status, and asks for the token when the server wants it.

import { Unauthorized, fetchStatus, hasToken, setToken } from "./api.js";
import { element, fill, find } from "./dom.js";
import { showStatus } from "./panels.js";
import { startQueries } from "./query.js";

const pollMillis = 1000;
let embedded = false;

async function poll() {
  try {
    const status = await fetchStatus();
    embedded = status.store === "embedded";
    showStatus(status);
    showConnection("connected", "good");
  } catch (error) {
    if (error instanceof Unauthorized) return askForToken();
    showConnection("disconnected", "bad");
    fill("warnings", element("p", "", `The status is out of date: ${error instanceof Error ? error.message : error}`));
  }
  setTimeout(poll, pollMillis);
}

/**
 * @param {string} text
 * @param {string} tone
 */
function showConnection(text, tone) {
  const chip = find("connection", HTMLElement);
  if (chip.textContent !== text) [chip.textContent, chip.className] = [text, `chip ${tone}`];
}

function askForToken() {
  showConnection("signed out", "");
  fill("login-hint", hasToken() ? "That token was refused." : "It is the server's --token or HIBASE_TOKEN.");
  find("login", HTMLDialogElement).showModal();
}

find("login", HTMLDialogElement).addEventListener("close", poll);
find("login-form", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  const input = find("token", HTMLInputElement);
  setToken(input.value.trim());
  input.value = "";
  find("login", HTMLDialogElement).close();
});
startQueries(() => embedded);
poll();
