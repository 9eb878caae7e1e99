// What each release of the application sends.
const withColumn = (written, read) => ({
  add: `INSERT INTO customers (${written}) VALUES ($1) RETURNING id`,
  rename: `UPDATE customers SET ${written} = $1 WHERE id = $2`,
  find: `SELECT ${read} AS name FROM customers WHERE id = $1`,
});

module.exports = {
  1: withColumn('name', 'name'),
  // Until the backfill is done, a row may have only the old column.
  2: withColumn('full_name', 'COALESCE(full_name, name)'),
  3: withColumn('full_name', 'full_name'),
};
