/** A migration's text, changed so that the server refuses its query number `at`, and all after it but a ROLLBACK. */
const brokenAt = (source, at) => `${source}
{
  const { up } = module.exports;
  module.exports.up = async (queryInterface, Sequelize) => {
    const { sequelize } = queryInterface;
    const query = sequelize.query.bind(sequelize);
    let sent = 0;
    sequelize.query = (sql, options) =>
      ++sent < ${at} || /^ROLLBACK/.test(sql) ? query(sql, options) : query('BROKEN', { transaction: options?.transaction });
    await up(queryInterface, Sequelize);
    if (sent >= ${at}) throw new Error('It has caught the break');
  };
}
`;

module.exports = { brokenAt };
