const mysql = require('mysql2/promise');
const pg = require('pg');

/** The tests' own connection, with one shape for both engines. */
async function connect({ dialect, host, port, user, password }, database) {
  if (dialect === 'mysql') {
    const client = await mysql.createConnection({
      ...{ host, port, user, password, database },
      multipleStatements: true,
      allowPublicKeyRetrieval: true,
    });
    client.on('error', () => {});
    return {
      query: async (sql) => (await client.query(sql))[0],
      end: async () => client.destroy(),
      socket: client.connection.stream,
    };
  }
  const client = new pg.Client({ host, port, user, password, database: database ?? 'postgres', ssl: false });
  client.on('error', () => {});
  await client.connect();
  return {
    query: async (sql) => [await client.query(sql)].flat().at(-1).rows,
    end: () => client.end(),
    socket: client.connection.stream,
  };
}

async function queryOnce(server, sql, database) {
  const client = await connect(server, database);
  try {
    return await client.query(sql);
  } finally {
    await client.end();
  }
}

function urlOf({ dialect, host, port, user, password }, database) {
  return `${dialect}://${user}:${encodeURIComponent(password)}@${host}:${port}/${database}`;
}

/** What other sessions are running there. MySQL's information_schema fails while any statement has an emoji. */
async function mysqlStatements(client, database) {
  const sql = 'SHOW FULL PROCESSLIST';
  return (await client.query(sql)).filter(({ db, Info }) => db === database && Info && Info !== sql);
}

module.exports = { connect, mysqlStatements, queryOnce, urlOf };
