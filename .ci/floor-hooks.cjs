// Fails the run unless each peer was loaded, and in no version but the one asked for.
const assert = require('node:assert/strict');

function loadedVersionsOf(name) {
  const folders = Object.keys(require.cache)
    .flatMap((file) => /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? [])
    // The provider that the tests log in to runs on a Koa of its own.
    .filter((folder) => !folder.includes('/oidc-provider/'));
  const manifests = [...new Set(folders)].map((folder) => require(`${folder}/package.json`));
  return [...new Set(manifests.filter((each) => each.name === name).map(({ version }) => version))];
}

exports.mochaHooks = {
  afterAll() {
    for (const [name, version] of Object.entries(JSON.parse(process.env.FLOOR))) {
      const loaded = loadedVersionsOf(name);
      assert.deepEqual(loaded, [version], `The tests loaded ${name} [${loaded}], and not just ${version}`);
    }
  },
};
