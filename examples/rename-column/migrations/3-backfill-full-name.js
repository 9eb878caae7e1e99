// Release 2, after the rollout. The trigger sees to the rows that are written meanwhile.
// lockstep:post-deploy
const { col } = require('sequelize');
const { backfill } = require('sequelize-lockstep');

module.exports = backfill({
  table: 'customers',
  set: { full_name: col('name') },
  where: { full_name: null },
});
