import { readFileSync } from 'node:fs';

const { exports } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

export default {
  name: 'API reference',
  // The drop-in script exports nothing.
  entryPoints: Object.values(exports).flatMap(({ types }) =>
    types && !types.includes('drop-in') ? `../../${types}` : [],
  ),
  out: '../../docs/api',
  readme: 'none',
  plugin: ['typedoc-plugin-markdown'],
  router: 'module',
  flattenOutputFiles: true,
  disableSources: true,
  excludeExternals: true,
  excludePrivate: true,
  excludeProtected: true,
  hideBreadcrumbs: true,
  hidePageHeader: true,
  groupOrder: ['Functions', 'Classes', 'Variables', '*'],
  parametersFormat: 'table',
  interfacePropertiesFormat: 'table',
  classPropertiesFormat: 'table',
  typeAliasPropertiesFormat: 'table',
  typeDeclarationFormat: 'table',
  propertyMembersFormat: 'table',
  tableColumnSettings: { hideInherited: true, hideModifiers: true, hideOverrides: true, hideSources: true },
  validation: { notExported: false },
};
