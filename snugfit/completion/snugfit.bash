# Completion for snugfit. In ~/.bashrc: source <(snugfit completion bash)

_snugfit() {
    local words=() word line glued= program=${COMP_WORDS[0]/#\~/$HOME}
    # Bash has split --policy=snug and arrival=submit:ms at = and :, so put them together again.
    for word in "${COMP_WORDS[@]:1:COMP_CWORD}"; do
        if [[ ${#words[@]} -gt 0 && ($glued || $word == [=:]) ]]; then
            words[${#words[@]}-1]+=$word
        else
            words+=("$word")
        fi
        [[ $word == [=:] ]] && glued=yes || glued=
    done
    COMPREPLY=()
    while IFS= read -r line; do
        case $line in
            :0) ;;
            :4) compopt +o default 2>/dev/null ;;
            *) COMPREPLY+=("${line%%$'\t'*}") ;;
        esac
    done < <("$program" __complete "${words[@]}" 2>/dev/null)
    return 0
}

complete -o default -F _snugfit snugfit
