/** The rows -1 and -2 are the busy client's. */
const baseRows = (table) => `
  INSERT INTO ${table} (name, amount) VALUES ('first', 10), ('second', 20), ('third', 30), ('fourth', 40), ('fifth', 50), ('sixth', 60);
  INSERT INTO ${table} (id, name, amount) VALUES (-1, 'shared', 0), (-2, 'apart', 0);`;

module.exports = { baseRows };
