// Fetch the page again every two seconds, and put its content in place of the old.
const PAUSE_MS = 2000;
const PATIENCE_MS = 10000;

async function refresh() {
  const reply = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!reply.ok) throw new Error(reply.statusText);
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
  document.title = fresh.title;
  // The page stays as it is while someone is copying an id or an error, or tabbing through the links.
  if (getSelection().isCollapsed && !document.querySelector("main :focus-visible")) {
    document.querySelector("main").replaceWith(fresh.querySelector("main"));
  }
}

async function keepFresh() {
  const silence = document.getElementById("silence");
  try {
    await refresh();
    silence.hidden = true;
  } catch {
    silence.hidden = false;
    document.title = "No answer · presorted";
  }
  setTimeout(keepFresh, PAUSE_MS);
}

setTimeout(keepFresh, PAUSE_MS);
