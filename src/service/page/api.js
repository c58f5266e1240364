// Calls the service. The token lasts as long as the tab.

export class Refusal extends Error {
  constructor(status, problem) {
    super(problem.error);
    this.status = status;
    this.line = problem.line;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const setToken = (token) => sessionStorage.setItem("token", token);
export const forgetToken = () => sessionStorage.removeItem("token");

export async function call(path, options = {}) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(`api/v1/${path}`, { ...options, headers });
  if (response.ok) return response;
  throw new Refusal(response.status, await response.json().catch(() => ({ error: response.statusText })));
}

export const get = async (path) => (await call(path)).json();
export const post = async (path, body) => (await call(path, { method: "POST", body })).json();
export const batchPath = (id) => `batches/${encodeURIComponent(id)}`;
