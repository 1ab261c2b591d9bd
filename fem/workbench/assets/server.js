// Requests to the server, and the one job that runs at a time.

const TOKEN = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);

async function request(path, body, signal) {
  const options = { method: body ? "POST" : "GET", headers: { "X-Coatfem-Token": TOKEN }, body: body instanceof Blob ? body : body && JSON.stringify(body), signal };
  const response = await fetch(path, options).catch((error) => {
    if (signal?.aborted) throw error;
    throw new Error(body instanceof Blob ? "The file was not taken. If it is very large, copy it into the case's folder yourself." : "The workbench does not answer. Is coatfem serve still running? Your text is still here.");
  });
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

const ask = async (path, body) => (await request(path, body)).json();

function tell(message, plain = false) {
  Object.assign(byId("message"), { textContent: message ?? "", hidden: !message, className: plain ? "plain" : "" });
}

// An action of the user's, whose failure is shown.
const attempt = (action) => async (...given) => {
  try {
    tell();
    await action(...given);
  } catch (error) {
    if (error.name !== "AbortError") tell(error.message);
  }
};

let running = null;

// Resolves to the last answer, and throws an AbortError if it is cancelled or another job starts.
async function runJob(name, body, onAnswer = () => {}) {
  running?.control.abort();
  const own = (running = { name, control: new AbortController(), since: performance.now() });
  const showCancel = setTimeout(() => (byId("cancel").hidden = false), 400);
  byId("status").textContent = "working";
  try {
    const reader = (await request(`/${name}`, body, own.control.signal)).body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "", last = null;
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      const lines = part.value.split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop();
      for (const answer of lines.map((line) => JSON.parse(line))) {
        if (answer.progress) byId("status").textContent = answer.progress;
        onAnswer((last = answer));
      }
    }
    if (!last?.done) throw new Error("The workbench stopped before it had an answer.");
    return last;
  } finally {
    clearTimeout(showCancel);
    if (running === own) [running, byId("cancel").hidden, byId("status").textContent] = [null, true, ""];
  }
}

async function resultOf(name, body) {
  const answer = await runJob(name, body);
  if (answer.error) throw new Error(answer.error);
  return answer;
}
