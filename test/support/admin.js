const { connect } = require('../servers/client');

const open = new Map();

/**
 * Sends a statement that needs no database. A login costs a server more than most tests' queries do, so the connection
 * to a server that all tests share is kept. It does not keep this process alive.
 */
async function administer(server, sql) {
  const idle = open.get(server.port) ?? open.set(server.port, []).get(server.port);
  const client = idle.pop() ?? (await connect(server));
  client.socket.ref();
  try {
    return await client.query(sql);
  } finally {
    if (server.isShared) {
      client.socket.unref();
      idle.push(client);
    } else {
      await client.end();
    }
  }
}

module.exports = { administer };
