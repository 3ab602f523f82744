// Talk to the service: the token, requests that cannot hang, and answers that stay fresh.

import { useEffect, useState } from "./vendor/preact.js";

const STATUS_WITHIN_MS = 6000, OTHERS_WITHIN_MS = 30000;
const changes = new EventTarget();
let asking = null, declined = false;

// A header can hold only plain characters, and mail and chat programs like to add curly quotes.
const cleanToken = (text) => text.replace(/[^\x20-\x7e]/g, "").trim();

function askForToken(wasWrong) {
  const dialog = document.getElementById("login"), input = dialog.querySelector("input");
  asking ??= new Promise((resolve) => {
    document.getElementById("login-fault").textContent = wasWrong ? "That token was not accepted." : "";
    input.value = dialog.returnValue = "";
    dialog.showModal();
    dialog.addEventListener("close", () => {
      declined = !dialog.returnValue;
      if (!declined) sessionStorage.token = cleanToken(input.value) || "?";
      asking = null;
      resolve(!declined);
    }, { once: true });
  });
  return asking;
}

export async function signIn() {
  if (await askForToken(false)) changes.dispatchEvent(new Event("change"));
}

export async function call(path, method = "GET", body) {
  const token = cleanToken(sessionStorage.token ?? ""), reads = method === "GET";
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const signal = AbortSignal.timeout(path === "status" ? STATUS_WITHIN_MS : OTHERS_WITHIN_MS);
  let response, answer;
  try {
    response = await fetch(`api/${path}`, { method, headers, signal, body: body && JSON.stringify(body) });
    answer = await response.json();
  } catch {
    throw new Error(reads ? "The service does not answer." : "The service did not answer, so this may not have been done. It is safe to try again.");
  }
  if (response.status === 401) {
    const mayAsk = !(reads && declined);
    if (mayAsk && (await askForToken(Boolean(token)))) return call(path, method, body);
    throw Object.assign(new Error(reads ? "This needs the token." : "Nothing was changed: this needs the token."), { needsToken: true });
  }
  if (!response.ok) throw new Error(answer.detail);
  if (!reads) changes.dispatchEvent(new Event("change"));
  return answer;
}

export function query(route, values) {
  const given = Object.entries(values).filter(([, value]) => value != null && value !== "");
  return `${route}?${new URLSearchParams(given)}`;
}

// The answer for `path`, asked for again every so often and after each change. While the answer
// for a new path is awaited, `data` is still the old one's, and `loading` is true.
export function useAnswer(path, everyMs) {
  const [state, setState] = useState({});
  useEffect(() => {
    let timer, latest = 0;
    async function ask() {
      clearTimeout(timer);
      const turn = ++latest;
      const news = await call(path).then((data) => ({ data, error: null, path }), (error) => ({ error }));
      if (turn !== latest) return;
      setState((old) => ({ ...old, ...news }));
      timer = setTimeout(ask, news.error ? 2000 : everyMs);
    }
    changes.addEventListener("change", ask);
    ask();
    return () => {
      latest = NaN;
      clearTimeout(timer);
      changes.removeEventListener("change", ask);
    };
  }, [path, everyMs]);
  return { data: state.data, error: state.error, loading: state.path !== path };
}
