// Keep the page current. It works without this too.
const EVERY_MS = 15000;

async function refresh() {
  const warning = document.getElementById("old");
  try {
    const answer = await fetch(location.pathname, { signal: AbortSignal.timeout(10000) });
    if (answer.status === 404) return location.replace(location.pathname);
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    // Only what has changed is replaced, so that a button keeps the keyboard's focus.
    for (const part of document.querySelectorAll("[data-fresh]")) {
      const now = fresh.getElementById(part.id);
      if (now.textContent !== part.textContent) part.replaceChildren(...now.childNodes);
    }
    warning.hidden = true;
  } catch {
    warning.hidden = false;
  }
}

if (document.getElementById("old")) {
  history.replaceState(null, "", location.pathname);
  setInterval(refresh, EVERY_MS);
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}
