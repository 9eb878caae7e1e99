const https = require('node:https');
const { createInterface } = require('node:readline');
const { text } = require('node:stream/consumers');

/** A client of the Kubernetes API. Starting kubectl for each look would cost more than the cases themselves. */
function connectToApi({ server, ca, token }) {
  function send(method, path, body, signal) {
    const headers = { authorization: `Bearer ${token}` };
    const payload = body && JSON.stringify(body);
    if (payload) {
      headers['content-type'] = method === 'PATCH' ? 'application/strategic-merge-patch+json' : 'application/json';
      headers['content-length'] = Buffer.byteLength(payload);
    }
    return new Promise((resolve, reject) => {
      https
        .request(server + path, { method, headers, ca, signal }, resolve)
        .on('error', reject)
        .end(payload);
    });
  }

  async function checked(response) {
    if (response.statusCode < 300) return response;
    const message = `${response.req.method} ${response.req.path}: ${await text(response)}`;
    throw Object.assign(new Error(message), { status: response.statusCode });
  }

  async function request(method, path, body) {
    const response = await checked(await send(method, path, body));
    const answer = await text(response);
    return response.headers['content-type'] === 'application/json' ? JSON.parse(answer) : answer;
  }

  /** Tells of each object in a collection, and then of each change, until the signal is aborted. */
  async function watch(path, signal, onEvent) {
    let version = '0';
    try {
      // The server may end a watch at any time, and expects its client to go on from the last version that it saw.
      while (!signal.aborted) {
        const input = await checked(await send('GET', `${path}?watch&resourceVersion=${version}`, undefined, signal));
        for await (const line of createInterface({ input })) {
          const { type, object } = JSON.parse(line);
          if (type === 'ERROR') throw new Error(`The watch of ${path} failed: ${object.message}`);
          version = object.metadata.resourceVersion;
          onEvent(type, object);
        }
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }

  return {
    server,
    ca,
    get: (path) => request('GET', path),
    post: (path, body) => request('POST', path, body),
    patch: (path, body) => request('PATCH', path, body),
    delete: (path, options) => request('DELETE', path, options),
    watch,
  };
}

/** For a `catch`, where it is no fault that the object is not there. */
function unlessMissing(error) {
  if (error.status !== 404) throw error;
}

module.exports = { connectToApi, unlessMissing };
