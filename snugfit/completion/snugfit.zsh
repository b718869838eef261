#compdef snugfit
# Completion for snugfit. In ~/.zshrc, after compinit: source <(snugfit completion zsh)

_snugfit() {
    local -a lines offers
    lines=("${(@f)$(${~words[1]} __complete "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
    compset -P 1 '-*='
    if [[ $lines[-1] == :0 ]]; then
        _files
    else
        offers=("${(@)lines[1,-2]/$'\t'/:}")
        _describe snugfit offers
    fi
}

if [[ $funcstack[1] == _snugfit ]]; then
    _snugfit "$@"  # It was loaded from $fpath.
else
    compdef _snugfit snugfit
fi
