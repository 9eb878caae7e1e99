// Each form of the query interface that the classic Sequelize manual shows.
const { migration, onBothEngines } = require('../../support');

const PERSON = `await q.createTable('person', { id: { type: S.INTEGER, primaryKey: true }, firstname: S.STRING(50), lastname: S.STRING(50), bio: S.TEXT });`;
const print = (value) => `console.log(JSON.stringify(${value}));`;

onBothEngines((engine) => {
  const { isPostgres } = engine;

  async function after(body, env) {
    const app = await engine.app({ '1-person.js': migration(PERSON), '2-row.js': migration(body) });
    const result = await app.run('', env);
    expect(result).toExit(0);
    return { app, result, printed: result.all('console').map(({ msg }) => JSON.parse(msg)) };
  }

  const definitionOf = async (app, table) => (await app.query(`SHOW CREATE TABLE \`${table}\``))[0]['Create Table'];
  const indexesOf = async (app) =>
    isPostgres
      ? (await app.values(`SELECT indexdef FROM pg_indexes WHERE tablename = 'person'`)).join('\n')
      : definitionOf(app, 'person');
  const column = async (app, name) => {
    const filter = `${app.schemaFilter()} AND table_name = 'person' AND column_name = '${name}'`;
    return Object.values(
      (
        await app.query(`SELECT data_type, is_nullable, column_default FROM information_schema.columns WHERE ${filter}`)
      )[0],
    ).join(' ');
  };

  test('createTable', async () => {
    const { app } = await after(`
      await q.createTable('pet', {
        name: S.STRING,
        owner: { type: S.INTEGER, references: { model: 'person', key: 'id' }, onUpdate: 'cascade', onDelete: 'cascade' },
      });
      ${isPostgres ? `await q.createSchema('zoo');` : ''}
      await q.createTable('log', { line: S.TEXT }, { engine: 'MYISAM', charset: 'latin1', schema: 'zoo' });`);
    await app.query(`INSERT INTO person (id) VALUES (1); INSERT INTO pet VALUES ('x', 1); UPDATE person SET id = 2`);
    expect(await app.values('SELECT owner FROM pet')).toEqual([2]);
    await app.query('DELETE FROM person');
    expect(await app.count('pet')).toBe(0);
    if (isPostgres) expect(await app.tables('zoo')).toEqual(['log']);
    else expect(await definitionOf(app, 'zoo.log')).toMatch(/ENGINE=MyISAM DEFAULT CHARSET=latin1/);
  });

  test('dropTable and renameTable', async () => {
    const { app } = await after(
      `await q.createTable('pet', { id: S.INTEGER }); await q.dropTable('pet'); await q.renameTable('person', 'human');`,
    );
    expect(await app.tables()).toEqual(['human']);
  });

  test('dropAllTables spares the history and the journal', async () => {
    const { app } = await after(
      `await q.createTable('pet', { owner: { type: S.INTEGER, references: { model: 'person' } } }); await q.dropAllTables();`,
    );
    expect(await app.tables()).toEqual([]);
    expect(await app.history()).toEqual(['1-person.js', '2-row.js']);
    expect(await app.count(app.journalTable)).toBe(2);
  });

  test('showAllTables', async () => {
    expect((await after(print('(await q.showAllTables()).sort()'))).printed).toEqual([['SequelizeMeta', 'person']]);
  });

  test('describeTable', async () => {
    const { printed } = await after(print(`await q.describeTable('person')`));
    expect(printed[0]).toMatchObject({
      id: { allowNull: false },
      firstname: { type: isPostgres ? 'CHARACTER VARYING(50)' : 'VARCHAR(50)', allowNull: true, defaultValue: null },
    });
  });

  test('addColumn and removeColumn', async () => {
    const { app } = await after(`
      await q.addColumn('person', 'nick', S.STRING);
      await q.addColumn('person', 'age', { type: S.INTEGER, allowNull: false, defaultValue: 7 });
      await q.removeColumn('person', 'bio');
      ${isPostgres ? `await q.createSchema('zoo');` : ''}
      const pet = { tableName: 'pet', schema: 'zoo' };
      await q.createTable(pet, { id: S.INTEGER, gone: S.INTEGER });
      await q.addColumn(pet, 'name', S.STRING);
      await q.removeColumn(pet, 'gone');`);
    expect(await app.columns('person')).toEqual(['id', 'firstname', 'lastname', 'nick', 'age']);
    expect(await column(app, 'age')).toMatch(/^int(eger)? NO 7$/);
    expect(await (isPostgres ? app.columns('pet', 'zoo') : app.columns('zoo.pet'))).toEqual(['id', 'name']);
  });

  test('changeColumn and renameColumn', async () => {
    const { app } = await after(`
      await q.changeColumn('person', 'firstname', { type: S.CHAR(9), allowNull: false, defaultValue: 'x' });
      await q.renameColumn('person', 'firstname', 'given');`);
    expect(await column(app, 'given')).toMatch(/^char(acter)? NO '?x/);
  });

  const UNIQUE = `await q.addIndex('person', ['lastname'], { indexName: 'by_name', indicesType: 'UNIQUE', indexType: 'BTREE', logging: (text) => ${print('text').slice(0, -1)} });`;

  test('addIndex', async () => {
    const forEngine = isPostgres
      ? `await q.addIndex('person', ['id'], { indexType: 'HASH' });
         await q.addIndex('person', ['firstname'], { where: { $or: [{ lastname: { $ne: null } }, { id: 3 }] } });`
      : `await q.addIndex('person', ['bio'], { indicesType: 'FULLTEXT' });
         await q.addColumn('person', 'home', { type: S.GEOMETRY('POINT'), allowNull: false });
         await q.addIndex('person', ['home'], { indicesType: 'SPATIAL' });
         await q.addIndex('person', ['firstname'], { indicesType: 'FULLTEXT', parser: 'none_such' }).catch((error) => ${print('error.sql').slice(0, -1)});`;
    const { app, result, printed } = await after(
      `await q.addIndex('person', ['firstname', 'lastname']); ${UNIQUE} ${forEngine}`,
    );
    const indexes = await indexesOf(app);
    expect(indexes).toContain('person_firstname_lastname');
    expect(indexes).toMatch(/UNIQUE (INDEX|KEY) `?by_name.*USING btree/i);
    expect(printed[0]).toContain('by_name');
    expect(result.all('legacy-option')[0]).toMatchObject({
      level: 'warn',
      msg: expect.stringContaining('indexName is now name'),
    });
    if (isPostgres) expect(indexes).toMatch(/USING hash \(id\)[^]*WHERE \(\(lastname IS NOT NULL\) OR \(id = 3\)\)/);
    else {
      expect(indexes + printed[1]).toMatch(
        /SPATIAL KEY `person_home`[^]*FULLTEXT KEY `person_bio`[^]*WITH PARSER none_such/,
      );
    }
  });

  test("MIGRATE_LEGACY_OPTIONS=ignore gives Sequelize 6's index, still with the warning", async () => {
    const { app, result } = await after(UNIQUE, { MIGRATE_LEGACY_OPTIONS: 'ignore' });
    expect(await indexesOf(app)).toMatch(/(CREATE INDEX |^ +KEY `)person_lastname/m);
    expect(result.all('legacy-option')).toHaveLength(1);
  });

  test('a $ operator is never translated for data', async () => {
    const { app } = await after(
      `await q.bulkInsert('person', [{ id: 1, bio: 'x' }]); await q.bulkDelete('person', { bio: { $ne: null } }).catch(() => {});`,
    );
    expect(await app.count('person')).toBe(1);
  });

  test('removeIndex', async () => {
    const { app } = await after(`
      for (const fields of [['firstname'], ['lastname'], ['firstname', 'lastname']]) await q.addIndex('person', fields);
      await q.removeIndex('person', 'person_firstname');
      await q.removeIndex('person', ['firstname', 'lastname']);`);
    expect((await indexesOf(app)).match(/person_\w*name/g)).toEqual(['person_lastname']);
  });
});
