// What a database has, read with none of Lockstep's code, and what Sequelize's own `sync()` makes of the models.
const { DataTypes, Sequelize } = require('sequelize');

const OURS = /SequelizeMeta|lockstep/;
// A new required column keeps a default where only Sequelize would have filled it, so those defaults are left out.
const POSTGRES = [
  `SELECT 'table', oid::regclass::text, obj_description(oid, 'pg_class') FROM pg_class WHERE relkind = 'r' AND oid >= 16384`,
  `SELECT 'column', attrelid::regclass::text, attname, attnotnull, col_description(attrelid, attnum),
          COALESCE((SELECT string_agg(enumlabel, '|' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = atttypid), format_type(atttypid, atttypmod)),
          CASE WHEN attname !~ '^(created|updated)' THEN regexp_replace(pg_get_expr(adbin, adrelid), '^nextval.*|::[^'']*$', '') END AS "default"
     FROM pg_attribute JOIN pg_class c ON c.oid = attrelid LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
    WHERE relkind = 'r' AND c.oid >= 16384 AND attnum > 0 AND NOT attisdropped`,
  `SELECT 'index', indrelid::regclass::text, indisunique, indisvalid, pg_get_expr(indpred, indrelid),
          (SELECT string_agg(attname, ',' ORDER BY CASE WHEN indisunique AND indpred IS NULL THEN attname END, array_position(indkey::int2[], attnum))
             FROM pg_attribute WHERE attrelid = indrelid AND attnum = ANY (indkey))
     FROM pg_index WHERE indrelid >= 16384 AND indrelid::regclass::text !~ '^pg_toast'`,
  `SELECT 'types', count(*) FROM pg_type WHERE typtype = 'e'`,
  `SELECT 'check', conname FROM pg_constraint WHERE conrelid >= 16384 AND (contype = 'c' OR NOT convalidated)`,
];
const POSTGRES_KEYS = `SELECT conrelid::regclass::text AS owner, attname AS field, confrelid::regclass::text AS target,
    CASE confdeltype WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL' ELSE 'RESTRICT' END AS action
  FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = conkey[1] WHERE contype = 'f'`;
const MYSQL = [
  `SELECT 'table', table_name, table_comment FROM information_schema.tables WHERE table_schema = DATABASE()`,
  `SELECT 'column', table_name, column_name, is_nullable, column_comment, column_type, collation_name, REPLACE(extra, 'DEFAULT_GENERATED', ''),
          IF(column_name RLIKE '^(created|updated)' OR data_type RLIKE 'text|json', NULL, column_default)
     FROM information_schema.columns WHERE table_schema = DATABASE()`,
  // An index on a key's column alone may be the server's own.
  `SELECT 'index', table_name, MIN(non_unique), GROUP_CONCAT(column_name ORDER BY IF(non_unique, seq_in_index, 0), column_name) AS fields
     FROM information_schema.statistics WHERE table_schema = DATABASE() GROUP BY table_name, index_name
   HAVING fields NOT RLIKE '^(link|one$|other$)'`,
];
const MYSQL_KEYS = `SELECT k.table_name AS owner, column_name AS field, k.referenced_table_name AS target, REPLACE(delete_rule, 'NO ACTION', 'RESTRICT') AS action
  FROM information_schema.key_column_usage k JOIN information_schema.referential_constraints r USING (constraint_name)
 WHERE k.table_schema = DATABASE() AND r.constraint_schema = DATABASE()`;

const keyLine = ({ owner, field, target, action }) => `key ${owner} ${field} ${target} ${action}`.replaceAll('"', '');
// MySQL adds a value at the end.
const inAnyOrder = (line) => line.replace(/enum\((.*)\)/, (_, values) => values.split(',').sort().join());

async function linesOf(app, keys) {
  const lines = (keys ?? (await app.query(app.isPostgres ? POSTGRES_KEYS : MYSQL_KEYS))).map(keyLine);
  for (const sql of app.isPostgres ? POSTGRES : MYSQL) {
    for (const row of await app.query(sql)) lines.push(inAnyOrder(Object.values(row).join(' ')));
  }
  return [...new Set(lines)].filter((line) => !OURS.test(line)).sort();
}

/** `sync()` cannot add circular keys without harming the columns, so the keys are taken from the attributes. */
async function linesOfModels(app, code) {
  const sequelize = new Sequelize(app.url, { logging: false });
  const nameOf = (table) => (table.schema ? `${table.schema}.${table.tableName}` : table);
  try {
    new Function('sequelize', 'T', code)(sequelize, DataTypes);
    const keys = [];
    for (const model of Object.values(sequelize.models)) {
      if (model.options.schema) await sequelize.query(`CREATE SCHEMA IF NOT EXISTS "${model.options.schema}"`);
      await model.sync({ withoutForeignKeyConstraints: true });
      for (const { field, references, onDelete } of Object.values(model.rawAttributes).filter(
        ({ references }) => references,
      )) {
        keys.push({ owner: nameOf(model.getTableName()), field, target: nameOf(references.model), action: onDelete });
      }
    }
    return await linesOf(app, keys);
  } finally {
    await sequelize.close();
  }
}

module.exports = { linesOf, linesOfModels };
