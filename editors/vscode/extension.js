const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

const client = new LanguageClient(
  "thiele",
  { command: workspace.getConfiguration("thiele").get("path"), args: ["lsp"] },
  { documentSelector: [{ scheme: "file", language: "thiele" }] },
);

exports.activate = () => client.start();
exports.deactivate = () => client.stop();
