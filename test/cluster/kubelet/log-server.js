const { once } = require('node:events');
const { readFileSync } = require('node:fs');
const { createServer } = require('node:https');

function answer(url, findLog) {
  const { pathname, searchParams } = new URL(url, 'https://127.0.0.1');
  const [, route, namespace, pod, container] = pathname.split('/');
  if (route !== 'containerLogs' || [...searchParams.keys()].some((name) => name !== 'tailLines')) {
    return [400, `The stand-in kubelet serves only logs, whole or with --tail, and not ${url}.`];
  }
  const log = findLog(namespace, pod, container);
  if (log === undefined) return [400, `container "${container}" in pod "${pod}" is waiting to start`];
  const lines = log.split(/(?<=\n)/);
  const wanted = Number(searchParams.get('tailLines') ?? lines.length);
  return [200, lines.slice(Math.max(0, lines.length - wanted)).join('')];
}

/** The kubelet's endpoint that the API server asks on behalf of `kubectl logs` and Helm. */
async function startLogServer(certificates, findLog) {
  const [ca, cert, key] = [certificates.ca, certificates.server.cert, certificates.server.key].map((file) =>
    readFileSync(file),
  );
  const server = createServer({ ca, cert, key, requestCert: true }, (request, response) => {
    const [status, text] = answer(request.url, findLog);
    response.writeHead(status, { 'content-type': 'text/plain' }).end(text);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { port: server.address().port, close: () => server.close().closeAllConnections() };
}

module.exports = { startLogServer };
